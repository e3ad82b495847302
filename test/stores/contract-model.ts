import { expect, it } from 'vitest';
import { ALL, commitOf, del, type Kit, put, STAMP, seeded, show, TIDY, text } from './contract-kit.js';

/** Random use, judged by a Map. */
export function modelContract({ fresh, restart }: Kit): void {
  it.for([1, 2, 3])('agrees with a Map through random commits, floors and restarts (seed %i)', async (seed) => {
    const random = seeded(seed);
    const randomKey = () => Array.from({ length: random(4) }, () => '\0ab\xff'[random(4)]).join('');
    const model = { s: new Map<string, unknown>(), s2: new Map<string, unknown>() };
    const floors = { s: '', s2: '' };
    let snapshot = await fresh();
    for (let sequence = 1; sequence <= 70; sequence++) {
      const store = random(2) ? 's' : 's2';
      const changes = [...new Set(Array.from({ length: random(12) }, randomKey))].map((key) =>
        random(3) ? put(key, `${sequence}`, random(100) - 50) : del(key),
      );
      for (const { key, value, timestamp } of changes) {
        if (value) model[store].set(key, [key, text(value), timestamp]);
        else model[store].delete(key);
      }
      const floor = randomKey();
      if (random(4) === 0 && floor > floors[store] && floor < 'b') floors[store] = floor;
      const unsent = random(4) === 0;
      snapshot = await snapshot.commit(commitOf({ [store]: changes }, { floors: { ...floors } }), { ...STAMP, unsent });
      if (unsent) snapshot = await snapshot.markSent();
      const event = random(20);
      if (event < 4) await snapshot.tidy({ ...TIDY, scope: event < 2 ? 'all' : 'due' });
      if (event === 4) await restart();
      if (event <= 5) snapshot = await fresh();
      expect(snapshot.head?.sequence).toBe(sequence);

      const lookUp = (key: string) => (key >= floors[store] ? model[store].get(key) : undefined);
      const asked = Array.from({ length: 6 }, randomKey);
      expect((await snapshot.get(store, asked)).map(show)).toEqual(asked.map(lookUp));
      const some = {
        from: randomKey(),
        to: random(3) ? randomKey() : undefined,
        reverse: random(2) === 0,
        limit: random(2) ? 1 + random(5) : undefined,
      };
      for (const { from, to, reverse, limit } of [ALL, some]) {
        const within = [...model[store].keys()]
          .filter((key) => lookUp(key) && key >= from && (to === undefined || key < to))
          .sort();
        const expected = (reverse ? within.reverse() : within).slice(0, limit).map(lookUp);
        expect((await snapshot.scan(store, { from, to, reverse, limit })).map(show)).toEqual(expected);
      }
    }
  });
}
