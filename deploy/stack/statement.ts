import type { Value } from '../settings/values.js';

export interface Statement {
  readonly Effect: 'Allow' | 'Deny';
  readonly Action: readonly string[];
  readonly Resource: readonly Value[];
  readonly Condition?: Readonly<Record<string, unknown>>;
}

/** Allows a service's actions on those of the resources that are set. With none, there is no statement. */
export function allow(
  service: string,
  actions: readonly string[],
  resources: readonly (Value | undefined)[],
  Condition?: Statement['Condition'],
): Statement[] {
  const Resource = resources.filter((resource) => resource !== undefined);
  const Action = actions.map((action) => `${service}:${action}`);
  return Resource.length > 0 ? [{ Effect: 'Allow', Action, Resource, Condition }] : [];
}
