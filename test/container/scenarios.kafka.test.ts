import { openKafka } from '../log/kafka-fixtures.js';
import { containerScenarios } from './scenarios.js';

containerScenarios(openKafka);
