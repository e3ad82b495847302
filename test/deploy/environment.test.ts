import { inspect } from 'node:util';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { kafkaOptionsFromEnvironment } from '../../handlers/environment/kafka.js';
import { startAws } from './support/aws.js';
import { CA_SECRET, CLUSTER, SECRET } from './support/settings.js';

afterEach(() => vi.unstubAllEnvs());

async function optionsFor(variables, secret) {
  const aws = await startAws({ secrets: () => secret, listeners: { bootstrapBrokerStringSaslIam: 'a:9098,b:9098' } });
  onTestFinished(aws.close);
  const all = { AWS_ENDPOINT_URL: aws.url, KAFKA_BOOTSTRAP_SERVERS: '', ...variables };
  for (const [name, value] of Object.entries(all)) vi.stubEnv(name, value);
  return { ...(await kafkaOptionsFromEnvironment()).options, calls: aws.calls };
}

const own = (more) => ({ KAFKA_BOOTSTRAP_SERVERS: 'a:9092', KAFKA_SECRET_ARN: SECRET, ...more });

describe("a function's Kafka settings", () => {
  test('brokers alone mean no TLS, no signing in, and no call to AWS', async () => {
    expect(await optionsFor({ KAFKA_BOOTSTRAP_SERVERS: ' a:9092, b:9092,' })).toEqual({
      brokers: ['a:9092', 'b:9092'],
      ssl: false,
      calls: [],
    });
  });

  test("IAM on MSK finds the IAM listener, and signs for the cluster's region", async () => {
    expect(await optionsFor({ KAFKA_CLUSTER_ARN: CLUSTER, KAFKA_AUTH: 'iam' })).toEqual({
      brokers: ['a:9098', 'b:9098'],
      ssl: {},
      sasl: { mechanism: 'aws-msk-iam', region: 'us-east-1' },
      calls: [{ caller: 'offline', action: 'kafka:GetBootstrapBrokers', resource: CLUSTER }],
    });
  });

  test('a password keeps its spaces, quotes and backslashes', async () => {
    const user = { username: 'shop', password: ' a"b\\n\n ' };
    expect((await optionsFor(own({ KAFKA_AUTH: 'plain' }), user)).sasl).toEqual({ mechanism: 'plain', ...user });
  });

  test.each([
    [{}, undefined, 'KAFKA_BOOTSTRAP_SERVERS is not set'],
    [own({ KAFKA_AUTH: 'kerberos' }), undefined, 'KAFKA_AUTH is "kerberos": use none, iam,'],
    [own({ KAFKA_TLS: 'yes' }), undefined, 'KAFKA_TLS is "yes": set it to true or false.'],
    [{ KAFKA_CLUSTER_ARN: CLUSTER }, undefined, 'has no listener for "none" without TLS'],
    [own({ KAFKA_AUTH: 'plain' }), undefined, `Could not read the secret ${SECRET} (No such secret)`],
    [own({ KAFKA_AUTH: 'plain' }), 'shop:hunter2', `The secret ${SECRET} is not a JSON object`],
    [own({ KAFKA_AUTH: 'plain' }), { password: 'hunter2' }, 'has no field "username": add it.'],
    [own({ KAFKA_AUTH: 'oauth' }), { oauthTokenEndpointUrl: 'http://127.0.0.1:9/hunter2' }, 'must be an https URL.'],
    [own({ KAFKA_CA_SECRET_ARN: CA_SECRET }), { certificate: 'hunter2' }, `${CA_SECRET} cannot be used for TLS`],
  ])('a fault is named, and no secret is quoted (%#)', async (variables, secret, message) => {
    const error = await optionsFor(variables, secret).catch((thrown) => thrown);
    expect(error.message).toContain(message);
    expect(inspect(error, { depth: null })).not.toContain('hunter2');
  });
});
