import { serdes } from 'millrace';
import { type Input, inputTo, pick } from '../input.js';
import type { Payment } from './app.js';

const payment = inputTo('payments', { key: serdes.string, value: serdes.json<Payment>() });

const ADDRESSES = ['billing@example.com', 'orders@example.org', 'shop@example.net', 'no-at-sign.example.com'];

/** A few payments at every step, of which about one in four has an invalid address. */
export function* generate(): Generator<Input[]> {
  for (;;) {
    yield Array.from({ length: 4 }, () =>
      payment(crypto.randomUUID(), { email: pick(ADDRESSES), amount: Math.ceil(Math.random() * 80_000) / 100 }),
    );
  }
}
