import { readFileSync, writeFileSync } from 'node:fs';
import { gunzipSync, gzipSync } from 'node:zlib';
import type { KafkaAnswers } from './kafka.js';

const FILE = new URL('kafka-answers.json.gz', import.meta.url);

/** What Kafka Streams answered to `recordedQuestions()`. */
export const readRecording = (): KafkaAnswers => JSON.parse(gunzipSync(readFileSync(FILE)).toString());

export const writeRecording = (answers: KafkaAnswers) => writeFileSync(FILE, gzipSync(JSON.stringify(answers)));
