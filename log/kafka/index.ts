import type { Log } from '../../core/ports/log.js';
import { KafkaLog } from './log.js';
import type { KafkaOptions } from './options.js';
import { settingsOf } from './settings.js';

export type { AwsCredentials, Compression, KafkaOptions, SaslOptions } from './options.js';

/** A log on a Kafka cluster. It checks its options at once, and connects when it is first used. */
export function kafka(options: KafkaOptions): Log {
  return new KafkaLog(settingsOf(options));
}
