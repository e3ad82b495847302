import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import type { Figures } from '../programs/protocol.js';
import { inCache } from './paths.js';

const VERSION = 1;

/** One run of one peer on one row of a table. */
export interface Sample {
  readonly row: string;
  readonly peer: string;
  /** Empty when the run failed. */
  readonly figures: Figures;
  readonly error?: string;
  /** The cores that other processes kept busy meanwhile. */
  readonly otherLoad: number;
  readonly machine: string;
}

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? Number.NaN) + (sorted[Math.ceil(middle)] ?? Number.NaN)) / 2;
}

/** Some samples, and what tables ask of them. A figure that was not measured is NaN. */
export class Results {
  constructor(readonly samples: readonly Sample[]) {}

  get rows(): string[] {
    return [...new Set(this.samples.map(({ row }) => row))].sort((a, b) => a.localeCompare(b, 'en'));
  }

  of(row: string, peer?: string): Results {
    return new Results(this.samples.filter((each) => each.row === row && (peer ?? each.peer) === each.peer));
  }

  values(figure: string): number[] {
    return this.samples.flatMap(({ figures }) => figures[figure] ?? []);
  }

  median(figure: string): number {
    return median(this.values(figure));
  }

  ratio(row: string, figure: string, peer: string, other: string): number {
    return this.of(row, peer).median(figure) / this.of(row, other).median(figure);
  }
}

/** A group's saved samples. Each setting has a folder, so that a small run never replaces a full one. */
export class ResultFile {
  private readonly path: string;
  private readonly fresh = new Set<string>();

  constructor(setting: string, group: string) {
    this.path = inCache('results', setting, `${group}.json`);
  }

  read(): Results {
    const saved = existsSync(this.path) ? JSON.parse(readFileSync(this.path, 'utf8')) : undefined;
    return new Results(saved?.version === VERSION ? saved.samples : []);
  }

  /** The first sample of a row and peer replaces those of earlier runs. */
  add(sample: Sample): void {
    const nameOf = ({ row, peer }: Sample): string => `${row}/${peer}`;
    const name = nameOf(sample);
    const kept = this.read().samples.filter((old) => this.fresh.has(name) || nameOf(old) !== name);
    this.fresh.add(name);
    mkdirSync(dirname(this.path), { recursive: true });
    writeFileSync(this.path, JSON.stringify({ version: VERSION, samples: [...kept, sample] }, null, 1));
  }
}
