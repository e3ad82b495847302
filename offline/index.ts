export { type LocalData, NO_AWS_ACCOUNT, openLocalData, stateDirFromEnvironment } from './data/index.js';
export { type Offline, startOffline } from './emulator.js';
export { aborted, interruption } from './interrupt.js';
export { invokeOnce } from './invoke.js';
export {
  type Batching,
  FUNCTION_NAMES,
  type FunctionName,
  type FunctionsOptions,
  type OfflineBundle,
  type OfflineOptions,
  readSwitches,
} from './options.js';
