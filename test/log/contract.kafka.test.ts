import { logContract } from './contract.js';
import { openKafka } from './kafka-fixtures.js';

logContract('the Kafka log', openKafka);
