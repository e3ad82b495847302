import { describe } from 'vitest';
import { groupContract } from './contract-groups.js';
import { recordContract } from './contract-records.js';
import { topicContract } from './contract-topics.js';
import { transactionContract } from './contract-transactions.js';
import type { OpenLog } from './fixtures.js';

/** What every implementation of the `Log` port must do. */
export function logContract(name: string, open: OpenLog): void {
  describe(name, () => {
    describe('topics', () => topicContract(open));
    describe('records', () => recordContract(open));
    describe('transactions', () => transactionContract(open));
    describe('groups', () => groupContract(open));
  });
}
