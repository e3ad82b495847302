export { rocksdb } from './backend.js';
export { DamagedStateError } from './errors.js';
export type { RocksDbOptions } from './options.js';
