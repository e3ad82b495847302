import { env } from 'cloudflare:workers';
import { DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { createWorker } from 'millrace/edge';
import { embeddedLog } from 'millrace/log/embedded';
import { dynamodb } from 'millrace/stores/dynamodb';
import app from '../../examples/taxi/app.js';

const credentials = { accessKeyId: 'offline', secretAccessKey: 'offline' };
const client = new DynamoDBClient({ region: 'us-east-1', endpoint: env.ENDPOINT, credentials });
const log = embeddedLog();
await log.createTopic('taxi-trips', { partitions: 3 });

export default createWorker(app, {
  backend: dynamodb({ table: env.TABLE, client, createTable: true }),
  log,
  token: 's3cret',
  public: true,
});
