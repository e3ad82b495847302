import { execFile } from 'node:child_process';
import { existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { javaClassPath, logLevel, QUICK_JVM } from '../support/kafka/java.js';
import { type Answer, shapeOf, type Trial } from './trials.js';

const SOURCES = fileURLToPath(new URL('java', import.meta.url));
const run = promisify(execFile);

export interface Question extends Trial {
  /** The stores whose changelogs are wanted. */
  changelogs?: string[];
  described?: boolean;
}

export interface KafkaAnswers {
  answers: Record<string, Answer & { changelogs?: Record<string, string[]>; description?: string; error?: string }>;
  /** Sample values in hexadecimal, by serde. */
  serdes: Record<string, string[]>;
  /** The keys of a store of integers, as a scan gives them. */
  numberOrder: number[];
}

/** Runs trials on Apache Kafka Streams, all in one JVM. */
export async function askKafka(questions: Question[]): Promise<KafkaAnswers> {
  const classes = mkdtempSync(join(tmpdir(), 'millrace-conformance-'));
  // Kafka's driver syncs its files after every record, which is quick only in memory.
  const state = mkdtempSync(join(existsSync('/dev/shm') ? '/dev/shm' : tmpdir(), 'millrace-conformance-'));
  try {
    const jars = javaClassPath();
    const sources = readdirSync(SOURCES).map((file) => join(SOURCES, file));
    await run('javac', [...QUICK_JVM.map((flag) => `-J${flag}`), '-proc:none', '-cp', jars, '-d', classes, ...sources]);
    const command = [...QUICK_JVM, logLevel('error'), '-cp', classes + delimiter + jars, 'Conformance', state];
    const running = run('java', command, { maxBuffer: 1 << 29 });
    const input = questions.map((each) => ({ changelogs: [], described: false, ...each, ...shapeOf(each, 'kafka') }));
    // A program that ends without reading is reported by its exit code.
    running.child.stdin?.on('error', () => {}).end(JSON.stringify(input));
    return JSON.parse((await running).stdout);
  } finally {
    for (const folder of [classes, state]) rmSync(folder, { recursive: true, force: true });
  }
}
