export { type App, type AppOptions, defineApp, type Route, type RouteContext, type Routes } from './app.js';
export type { AppConfig, ErrorAction, ErrorHandler, Failure, Guarantee } from './config.js';
export { StreamsBuilder } from './dsl/builder.js';
export type {
  AsyncOptions,
  ForeignKeyOptions,
  GlobalJoinOptions,
  GroupOptions,
  Named,
  StreamJoinOptions,
  SuppressOptions,
  TableJoinOptions,
  TableOptions,
  WindowedOptions,
} from './dsl/options.js';
export type {
  CogroupedKStream,
  KGroupedStream,
  KGroupedTable,
  SessionWindowedKStream,
  TimeWindowedKStream,
} from './dsl/types/grouped.js';
export type { BranchedKStream, KStream, ProcessOptions, RepartitionOptions } from './dsl/types/stream.js';
export type { GlobalKTable, KTable } from './dsl/types/table.js';
export type { Duration } from './duration.js';
export { MillraceError, QueryError, StateMismatchError, StoreUnavailableError, TopologyError } from './errors.js';
export type {
  Metric,
  MetricsConfig,
  MetricsLevel,
  MetricsReporter,
  Sensor,
  SensorOptions,
  Sensors,
} from './metrics/types.js';
export type { Partitioner, TopicChooser } from './operators/sink.js';
export type { Backend } from './ports/backend.js';
export type { Header, Log, LogRecord, RawRecord } from './ports/log.js';
export type { Logger } from './ports/logger.js';
export { type StoreDefinition, type StoreOptions, stores } from './processor/definitions.js';
export type { GlobalStoreOptions } from './processor/nodes.js';
export type { KeyValueStore, SessionStore, VersionedStore, WindowStore } from './processor/store-types.js';
export type {
  FixedKeyProcessorContext,
  FixedKeyProcessorFactory,
  Processor,
  ProcessorContext,
  ProcessorFactory,
  ProcessorRecord,
  RecordMetadata,
} from './processor/types.js';
export type {
  AnyQueries,
  KeyQuery,
  KeyValueQueries,
  Page,
  PageQuery,
  Row,
  SessionQueries,
  StoreOpener,
  TimeQuery,
  VersionedQueries,
  WindowQueries,
  WindowRow,
} from './query/types.js';
export { serdes } from './serdes/index.js';
export type { Serde, SerdeContext } from './serdes/serde.js';
export { RecordError } from './task/failures.js';
export { type SourceRecord, type TimestampExtractor, timestamps } from './timestamps.js';
export type { TopologyDescription } from './topology/describe.js';
export type { SerdeOptions, SinkOptions, SourceOptions } from './topology/endpoints.js';
export { Topology } from './topology/topology.js';
export {
  type SessionWindows,
  type SlidingWindows,
  type TimeWindows,
  type Window,
  type Windowed,
  windows,
} from './windows.js';
