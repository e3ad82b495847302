import { env } from 'cloudflare:workers';
import { DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { createWorker } from 'millrace/edge';
import { kafka } from 'millrace/log/kafka';
import { dynamodb } from 'millrace/stores/dynamodb';
import app from '../wordcount/app.js';

// A Worker has no AWS role, so the client is given keys.
const client = new DynamoDBClient({
  region: env.AWS_REGION,
  endpoint: env.AWS_ENDPOINT_URL,
  credentials: { accessKeyId: env.AWS_ACCESS_KEY_ID, secretAccessKey: env.AWS_SECRET_ACCESS_KEY },
});

export default createWorker(app, {
  backend: dynamodb({ table: env.MILLRACE_TABLE, client, createTable: true }),
  log: kafka({ brokers: env.KAFKA_BOOTSTRAP_SERVERS.split(',') }),
  token: env.MILLRACE_TOKEN,
});
