import { cellOf } from '../../examples/taxi/grid.js';
import type { Customer, Payment, Total, Trip, Workload } from './records.js';

/** `filter` keeps the payments from this amount up: half of them. */
export const LARGE_AMOUNT = 50_000;
export const WINDOW_MS = 15 * 60_000;

export type Emit = (key: string, value: object) => void;

/** A workload as a plain loop. It is the judge of every peer's output, and the baseline of `consume`. */
export interface Model {
  row?(key: string, customer: Customer): void;
  record(key: string, value: Payment & Trip, timestamp: number): void;
  /** An aggregation's results. The other workloads emit as they go. */
  readonly totals?: Map<string, Total>;
}

function add(totals: Map<string, Total>, key: string, amount: number): void {
  const total = totals.get(key);
  if (!total) return void totals.set(key, { count: 1, sum: amount });
  total.count++;
  total.sum += amount;
}

export const MODELS: Record<Workload, (emit: Emit) => Model> = {
  filter: (emit) => ({
    record(key, { id, amount }) {
      if (amount >= LARGE_AMOUNT) emit(key, { id, fee: amount % 1000 });
    },
  }),
  count() {
    const totals = new Map<string, Total>();
    return { totals, record: (key, { amount }) => add(totals, key, amount) };
  },
  taxi() {
    const totals = new Map<string, Total>();
    return {
      totals,
      record: (_key, { longitude, latitude, fare, tip }, timestamp) =>
        add(totals, `${cellOf(longitude, latitude)}@${timestamp - (timestamp % WINDOW_MS)}`, fare + tip),
    };
  },
  join(emit) {
    const customers = new Map<string, Customer>();
    return {
      row: (key, customer) => void customers.set(key, customer),
      record(key, { id, amount }) {
        const customer = customers.get(key);
        if (customer) emit(key, { id, amount, region: customer.region });
      },
    };
  },
};
