import { join } from 'node:path';
import type { App } from '../core/app.js';
import type { Backend } from '../core/ports/backend.js';
import type { Log } from '../core/ports/log.js';
import type { Logger } from '../core/ports/logger.js';
import { configured } from './config/app-config.js';
import { resolveSettings, type Settings, type SettingsOptions } from './config/index.js';
import { usualBackend, usualLog } from './parts.js';
import type { Parts } from './types.js';

const SILENT: Logger = { debug() {}, info() {}, warn() {}, error() {} };

/** All that `millrace run` has been told about the app, its log and its backend. It is plain data, for workers. */
export interface Recipe {
  /** The URL of a JavaScript module whose default export is the app. */
  readonly module: string;
  readonly options: SettingsOptions;
  readonly configFile: string | undefined;
  /** Holds the embedded log, which is used when no brokers are named. */
  readonly dataDir: string;
  readonly store: { readonly kind: 'rocksdb' | 'memory' } | { readonly kind: 'dynamodb'; readonly table: string };
}

/** Every thread follows the recipe for itself. `Streams` has already said what there is to say about the settings. */
export default async function partsOf(recipe: Recipe): Promise<Parts & { readonly logName: string }> {
  const settings = resolveSettings({
    options: recipe.options,
    env: process.env,
    file: recipe.configFile,
    logger: SILENT,
  });
  const app: App = (await import(recipe.module)).default;
  const effective = configured(app, settings);
  const logName = settings.kafka?.brokers.join(',') ?? `the embedded log in ${recipe.dataDir}`;
  return {
    app,
    logName,
    log: await logOf(recipe, settings, effective),
    backend: await backendOf(recipe, settings, effective),
  };
}

async function logOf({ dataDir }: Recipe, { kafka }: Settings, app: App): Promise<Log> {
  if (kafka) return usualLog(kafka, app.id);
  return (await import('../log/embedded/index.js')).embeddedLog({ dir: join(dataDir, 'log') });
}

async function backendOf({ store }: Recipe, settings: Settings, app: App): Promise<Backend> {
  if (store.kind === 'dynamodb') return (await import('../stores/dynamodb/index.js')).dynamodb({ table: store.table });
  if (store.kind === 'memory') return (await import('../stores/memory/index.js')).memory();
  return usualBackend(app, settings);
}
