import { embeddedLog } from 'millrace/log/embedded';
import { closedAfterTest } from '../log/fixtures.js';
import { containerScenarios } from './scenarios.js';

containerScenarios(() => closedAfterTest(embeddedLog()));
