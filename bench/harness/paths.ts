import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** A path in the checkout. */
export const inProject = (...parts: string[]): string =>
  join(fileURLToPath(new URL('../..', import.meta.url)), ...parts);

/** A path in the ignored folder that holds peers, built programs, results and profiles. */
export const inCache = (...parts: string[]): string => inProject('.cache', 'bench', ...parts);
