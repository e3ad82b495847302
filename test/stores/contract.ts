import { describe } from 'vitest';
import { commitsContract } from './contract-commits.js';
import { type BackendFixture, useBackend } from './contract-kit.js';
import { modelContract } from './contract-model.js';
import { readsContract } from './contract-reads.js';

/** What every backend must do. `make` gives a backend over empty storage, once for each test. */
export function backendContract(name: string, make: () => Promise<BackendFixture>): void {
  describe(`${name} keeps the backend contract`, () => {
    const kit = useBackend(make);
    readsContract(kit);
    commitsContract(kit);
    modelContract(kit);
  });
}
