import { serdes } from 'millrace';
import { type Input, inputTo, pick } from '../input.js';

const line = inputTo('lines', { key: serdes.string, value: serdes.string });

const THINGS = ['the river', 'the stream', 'the wheel', 'the millstone', 'a sluice'];
const VERBS = ['turns', 'feeds', 'follows', 'slows'];

/** A sentence at every step. */
export function* generate(): Generator<Input[]> {
  for (;;) yield [line(null, `${pick(THINGS)} ${pick(VERBS)} ${pick(THINGS)}.`)];
}
