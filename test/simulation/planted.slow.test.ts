import { describe, expect, it } from 'vitest';
import { load } from './build.js';
import { OTHERS, type Planted, RULES } from './planted.js';

/** A change to the order of requests changes what a seed does, so the seeds after the known one are tried too. */
const SEEDS = 150;
const sound = await load();

async function catchingSeed({ patches, focus, seed: known, symptom }: Planted) {
  const faulty = await load(patches);
  for (let seed = known; seed < known + SEEDS; seed++) {
    const caught = await faulty.simulate(seed, focus).then(
      () => false,
      (error: Error) => symptom.test(error.message),
    );
    if (caught) return seed;
  }
}

describe.each([
  ['a rule of the commit protocol is taken out', RULES],
  ['another fault is planted', OTHERS],
])('the simulation fails when %s', (_, faults) => {
  for (const [name, planted] of Object.entries(faults)) {
    it(`${name}: ${planted.rule}`, async () => {
      const seed = await catchingSeed(planted);
      expect(seed, 'a seed that catches it').toBeDefined();
      // The failure is the fault's, since the same seed passes without it.
      await sound.simulate(seed as number, planted.focus);
    });
  }
});
