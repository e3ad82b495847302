import { Counter, Gauge, Registry } from 'prom-client';
import type { Metric } from '../core/metrics/types.js';

/** A sample, by Prometheus's conventions. */
interface Series {
  readonly help: string;
  readonly labels: Record<string, string>;
  readonly value: number;
}

const snake = (text: string): string =>
  text
    .replace(/([a-z0-9])([A-Z])/g, '$1_$2')
    .replace(/\W/g, '_')
    .toLowerCase();

/** Metrics as Prometheus text, each labelled with the app. Kafka's get the names that Micrometer gives them. */
export function prometheusText(app: string, metrics: readonly Metric[]): Promise<string> {
  const families = new Map<string, Series[]>();
  for (const metric of metrics) {
    // Many lines of text make a poor label, and /topology serves them.
    if (metric.name === 'topology-description') continue;
    const [name, series] = seriesOf(app, metric);
    if (!families.get(name)?.push(series)) families.set(name, [series]);
  }
  const registry = new Registry();
  for (const [name, all] of families) {
    const labelNames = [...new Set(all.flatMap(({ labels }) => Object.keys(labels)))];
    const family = { name, help: (all[0] as Series).help, labelNames, registers: [registry] };
    const collector = name.endsWith('_total') ? new Counter(family) : new Gauge(family);
    // A user's total can fall below zero, which a counter cannot.
    for (const { labels, value } of all) if (value >= 0 || collector instanceof Gauge) collector.inc(labels, value);
  }
  return registry.metrics();
}

function seriesOf(app: string, { group, name, tags, value }: Metric): [string, Series] {
  const help = `${name}, of ${group}.`;
  const labels = { ...Object.fromEntries(Object.entries(tags).map(([tag, text]) => [snake(tag), text])), app };
  const full = snake(`${group.replace(/^stream-/, 'kafka-stream-').replace(/-?metrics$/, '')}-${name}`);
  if (typeof value === 'string') return [`${full}_info`, { help, labels: { ...labels, value }, value: 1 }];
  // Prometheus wants base units, and keeps the ending _count for histograms.
  if (full.endsWith('_ns_total'))
    return [full.replace(/_ns_total$/, '_seconds_total'), { help, labels, value: value / 1e9 }];
  return [full.replace(/_count$/, '_number'), { help, labels, value }];
}
