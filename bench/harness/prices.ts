/** AWS's list prices in dollars: on demand, us-east-1, arm64. */
const PRICES = {
  writeUnit: 0.625 / 1e6,
  readUnit: 0.125 / 1e6,
  invocation: 0.2 / 1e6,
  functionGbSecond: 0.0000133334,
  containerCoreHour: 0.03238,
  containerGbHour: 0.00356,
};

/** The size at which Lambda gives a function a whole core, as it has here. */
const FUNCTION_GB = 1769 / 1024;

/** A Fargate task with one core and 2 GB, the least memory that goes with it. */
export const CONTAINER_DOLLARS_PER_SECOND = (PRICES.containerCoreHour + 2 * PRICES.containerGbHour) / 3600;

export const tableDollars = (writeUnits: number, readUnits: number): number =>
  writeUnits * PRICES.writeUnit + readUnits * PRICES.readUnit;

export const functionDollars = (invocations: number, seconds: number): number =>
  invocations * PRICES.invocation + seconds * FUNCTION_GB * PRICES.functionGbSecond;
