import type { RawRecord } from 'millrace';
import { GRID } from '../../examples/taxi/grid.js';

export const WORKLOADS = ['filter', 'count', 'taxi', 'join'] as const;
export type Workload = (typeof WORKLOADS)[number];

/** Fixes an input, record for record. */
export interface Dataset {
  readonly workload: Workload;
  readonly keys: number;
  readonly records: number;
  /** Takes the keys one after another, so that each occurs. Otherwise they are drawn at random. */
  readonly everyKey?: boolean;
}

export interface Payment {
  id: number;
  amount: number;
  currency: string;
  note: string;
}

export interface Customer {
  region: string;
  name: string;
  note: string;
}

export interface Trip {
  longitude: number;
  latitude: number;
  fare: number;
  tip: number;
  note: string;
}

export interface Total {
  count: number;
  sum: number;
}

/** A record before it is encoded: its key is text, and its value JSON. */
export interface Plain<V = unknown> {
  readonly key: string;
  readonly value: V;
  readonly timestamp: number;
}

const START = Date.UTC(2025, 0, 1);
const NOTE = 'paid by card at the front desk, no receipt';

/** A whole number from 0 up to `below`, which looks random and depends on the index and the salt alone. */
export function draw(index: number, salt: number, below: number): number {
  let mixed = Math.imul(index + 1, 0x9e3779b1) ^ Math.imul(salt, 0x632be5ab);
  mixed = Math.imul(mixed ^ (mixed >>> 16), 0x85ebca6b);
  mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
  return ((mixed ^ (mixed >>> 16)) >>> 0) % below;
}

export const customerKey = (number: number): string => `customer-${number}`;

/** A record of the stream. Its value has about 100 bytes. */
export function recordAt({ workload, keys, everyKey }: Dataset, index: number): Plain<Payment | Trip> {
  const key = everyKey ? index % keys : draw(index, 1, keys);
  const timestamp = START + 2 * index;
  if (workload === 'taxi') return { key: `taxi-${draw(index, 4, 10_000)}`, value: tripAt(index, key), timestamp };
  const value = { id: index, amount: draw(index, 2, 100_000), currency: 'EUR', note: NOTE };
  return { key: customerKey(key), value, timestamp };
}

function tripAt(index: number, key: number): Trip {
  const cell = key % GRID.cells ** 2;
  return {
    longitude: Number((GRID.longitude + (cell % GRID.cells) * GRID.width).toFixed(6)),
    latitude: Number((GRID.latitude - Math.floor(cell / GRID.cells) * GRID.height).toFixed(6)),
    fare: 250 + draw(index, 2, 5000),
    tip: draw(index, 3, 1000),
    note: NOTE.slice(0, 21),
  };
}

/** How many rows the table has. Only the join has one. */
export const tableRows = ({ workload, keys }: Dataset): number => (workload === 'join' ? keys : 0);

/** A row of the join's table, which is older than all of the stream. */
export function rowAt(index: number): Plain<Customer> {
  const value = { region: `region-${index % 50}`, name: `Customer ${index}`, note: NOTE };
  return { key: customerKey(index), value, timestamp: START - 60_000 };
}

export function encode({ key, value, timestamp }: Plain): RawRecord {
  return { key: Buffer.from(key), value: Buffer.from(JSON.stringify(value)), timestamp };
}
