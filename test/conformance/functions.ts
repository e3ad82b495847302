// The user functions of every topology. Their twins are in java/Functions.java.
import type { Windowed } from 'millrace';
import type { Step } from './recipe.js';

export const KEYS = ['a', 'ab', 'b', 'é'];

export function show(value: unknown): string {
  if (value === null || typeof value !== 'object') return String(value);
  const { key, window } = value as Windowed<string>;
  return `${key}@${window.start}-${window.end}`;
}

export const text = (value: unknown) => (value === null ? null : show(value));

/** By Java's `String.hashCode`. */
export function pick(value: unknown, choices: number): number {
  const hash = [...show(value)].reduce((sum, char) => (Math.imul(sum, 31) + char.charCodeAt(0)) | 0, 0);
  return ((hash % choices) + choices) % choices;
}

export const passes = (key: unknown, value: unknown) => pick(show(key) + value, 3) !== 0;

export const keyFor = (value: unknown) => KEYS[pick(value, KEYS.length + 1)] ?? null;

/** Short, and yet it depends on every value so far and on their order. */
export function add(aggregate: unknown, sign: string, value: unknown): string {
  const all = `${aggregate}${sign}${value}`;
  return all.slice(-9) + pick(all, 10);
}

export const result = (step: Step, value: string) => (step.nulls && pick(value, 4) === 0 ? null : value);
