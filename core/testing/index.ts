export { type DriverOptions, type TestInput, type TestOutput, TopologyTestDriver } from './driver.js';
