import type { Log } from '../../core/ports/log.js';
import { embeddedLog } from '../../log/embedded/index.js';
import { kafkaFromEnvironment } from './kafka.js';
import { optionalVariable } from './variables.js';

/** The cluster at `KAFKA_BOOTSTRAP_SERVERS`, or else the embedded log in `MILLRACE_LOG_DIR`. */
export async function logFromEnvironment(): Promise<Log> {
  const dir = process.env.MILLRACE_LOG_DIR;
  return dir && !optionalVariable('KAFKA_BOOTSTRAP_SERVERS') ? embeddedLog({ dir }) : kafkaFromEnvironment();
}
