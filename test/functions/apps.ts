import { type AppConfig, defineApp, StreamsBuilder, serdes } from 'millrace';
import { afterAll, beforeAll } from 'vitest';
import { type Dynalite, startDynalite } from '../support/dynamo.js';

/** One dynalite for the enclosing file. */
export function useDynalite() {
  let dynalite: Dynalite;
  beforeAll(async () => {
    dynalite = await startDynalite();
  });
  afterAll(() => dynalite.stop());
  return () => dynalite;
}

export function appOf(build: (builder: StreamsBuilder<string, string>) => unknown, config: AppConfig = {}) {
  const builder = new StreamsBuilder({ key: serdes.string, value: serdes.string });
  build(builder);
  return defineApp({ id: 'app', topology: builder.build(), config });
}

/** Counts `in` by key into the store `counts` and the topic `out`. */
export const counting = (config?: AppConfig) =>
  appOf((builder) => builder.stream('in').groupByKey().count({ name: 'counts' }).toStream().to('out'), config);

/** Counts `in` by value, across a repartition. */
export const countingValues = (config?: AppConfig) =>
  appOf(
    (builder) =>
      builder
        .stream('in')
        .groupBy((_, value) => value)
        .count({ name: 'counts' }),
    config,
  );

export const copying = (config?: AppConfig) => appOf((builder) => builder.stream('in').to('out'), config);

export const text = (bytes: Uint8Array | null | undefined) => bytes && Buffer.from(bytes).toString();
export const many = (count: number, key = 'a', value = 'v') => Array.from({ length: count }, () => ({ key, value }));
export const idOf = ({ headers }: { headers?: readonly { key: string; value: Uint8Array | null }[] }) =>
  text(headers?.find(({ key }) => key === 'millrace.id')?.value);

/** The same object, with one method replaced. */
export function replacing<T extends object, K extends keyof T>(target: T, name: K, method: T[K]): T {
  return new Proxy(target, {
    get(_, property) {
      const member = property === name ? method : target[property as keyof T];
      return typeof member === 'function' ? member.bind(target) : member;
    },
  });
}
