import { type KafkaOptions, kafka } from '../../log/kafka/index.js';
import { brokers } from '../support/broker.js';
import { closedAfterTest } from './fixtures.js';

export const openKafka = (options: Partial<KafkaOptions> = {}) =>
  closedAfterTest(kafka({ ...options, brokers: options.brokers ?? brokers() }));
