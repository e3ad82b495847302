import type { Backend } from '../../core/ports/backend.js';
import { dynamodb } from '../../stores/dynamodb/index.js';
import { requiredVariable } from './variables.js';

/** The DynamoDB table that `MILLRACE_TABLE` names. */
export async function backendFromEnvironment(): Promise<Backend> {
  return dynamodb({ table: requiredVariable('MILLRACE_TABLE', 'the name of the DynamoDB table') });
}
