/*
 * A recipe is a topology as text, so that Kafka Streams and Millrace are sure to run the same one:
 *
 *   table b | as T | stream a | leftJoin T | count size=10 grace=2 name=counts | to out
 *
 * Each step goes on from the one before. `as` names a result, and `from` returns to it. A step that starts with
 * `kafka:` runs on Kafka Streams alone, where it stands in for a deliberate difference.
 */

const TIMES = [
  ...(['size', 'advance', 'difference', 'gap', 'grace', 'retention', 'history'] as const),
  ...(['before', 'after', 'limit', 'every', 'also'] as const),
];
type Flag = 'nulls' | 'final' | 'foreign' | 'regroup' | 'rest' | 'extractor' | 'duplicates' | 'wall';

export type Step = {
  op: string;
  arg: string;
  name?: string;
  /** The other stream of a cogroup. */
  with?: string;
  records?: number;
} & Partial<Record<(typeof TIMES)[number], number> & Record<Flag, true>>;

/** `unit` is how many milliseconds a recipe's times stand for. */
export function parse(recipe: string, unit: number, engine: 'kafka' | 'millrace'): Step[] {
  const steps = recipe.split('|').map((step) => step.trim());
  const own = steps.filter((step) => engine === 'kafka' || !step.startsWith('kafka:'));
  return own.map((step) => {
    const [op, ...words] = step.replace('kafka:', '').split(/\s+/);
    const options = words.map((word) => {
      const [name = '', value] = word.split('=');
      if (value === undefined) return name.startsWith('+') ? [name.slice(1), true] : ['arg', name];
      if ((TIMES as string[]).includes(name)) return [name, Number(value) * unit];
      return [name, name === 'records' ? Number(value) : value];
    });
    return { op, arg: '', ...Object.fromEntries(options) };
  });
}

export function inputsOf(steps: Step[]): string[] {
  if (steps[0]?.op === 'wired') return ['a', 'b'];
  return steps.flatMap(({ op, arg }) => (['stream', 'table', 'global'].includes(op) ? arg.split(',') : []));
}

export function outputsOf(steps: Step[]): string[] {
  if (steps.some(({ op }) => op === 'wired' || op === 'route')) return ['other', 'out'];
  return [...new Set(steps.flatMap(({ op, arg }) => (op === 'to' ? arg : [])))].sort();
}
