import type { StoreSpec } from '../state/spec.js';

/** `GlobalKTable`, without its types. */
export class GlobalTable {
  readonly global = true;
  readonly storeName: string;

  constructor(readonly spec: StoreSpec) {
    this.storeName = spec.name;
  }
}
