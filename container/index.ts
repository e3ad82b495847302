export { Streams } from './streams.js';
export type {
  CloseOptions,
  FailureAnswer,
  HttpOptions,
  InstanceMetadata,
  KeyMetadata,
  Parts,
  RestoreEvent,
  StreamsOptions,
  StreamsState,
  TaskMetadata,
  ThreadMetadata,
  WorkerOptions,
} from './types.js';
