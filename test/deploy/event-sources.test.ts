import { describe, expect, test } from 'vitest';
import {
  BROKERS,
  CA_SECRET,
  CLUSTER,
  MSK_IAM,
  MSK_SCRAM,
  OWN_MTLS,
  PROVISIONED,
  SECRET,
  VPC,
} from './support/settings.js';
import { mappingsOf, ofType, SHOP, templateOf } from './support/template.js';

const byId = (template) => ofType(template, 'Lambda::EventSourceMapping');
const inputs = (...names) => ({ topics: names.map((name) => ({ name, role: 'input' })) });
const variables = (template) => template.Resources.ConsumeLambdaFunction.Properties.definition.environment;

describe('event sources', () => {
  test('each input, global and repartition topic has one mapping, with a group of its own, from the earliest offset', () => {
    expect(mappingsOf(templateOf())).toEqual(
      ['orders', 'products', 'shop-counts-repartition'].map((topic) => ({
        FunctionName: { Ref: 'ConsumeLambdaFunction' },
        EventSourceArn: CLUSTER,
        Topics: [topic],
        AmazonManagedKafkaEventSourceConfig: { ConsumerGroupId: `shop-fn-${topic}` },
        StartingPosition: 'TRIM_HORIZON',
        BatchSize: 1000,
        Enabled: true,
      })),
    );
  });

  test('a logical id never changes between releases, since that would replace the mapping', () => {
    expect(Object.keys(byId(templateOf(MSK_IAM, inputs('orders'))))).toEqual(['MillraceSourceOrders1c168adb00']);
  });

  test('topics that differ only in punctuation or case get a mapping each', () => {
    expect(mappingsOf(templateOf(MSK_IAM, inputs('a.b', 'a-b', 'a_b', 'A-b', 'aB')))).toHaveLength(5);
  });

  test("adding a topic or a step, or reordering topics or brokers, leaves the other topics' mappings as they were", () => {
    const before = byId(templateOf(OWN_MTLS));
    const topics = [...inputs('aaa').topics, { name: 'shop-a-repartition', role: 'repartition' }, ...SHOP.topics];
    const reordered = { ...OWN_MTLS, kafka: { ...OWN_MTLS.kafka, brokers: BROKERS.toReversed() } };
    const after = byId(templateOf(reordered, { topics: topics.toReversed() }));
    expect(Object.keys(after)).toHaveLength(5);
    for (const [id, mapping] of Object.entries(before)) expect(after[id]).toEqual(mapping);
  });

  test('a window of 0 reaches the template', () => {
    const [orders, products] = mappingsOf(templateOf({ ...MSK_IAM, topics: { orders: { size: 7, window: '0s' } } }));
    expect(orders).toMatchObject({ BatchSize: 7, MaximumBatchingWindowInSeconds: 0 });
    expect(products).not.toHaveProperty('MaximumBatchingWindowInSeconds');
  });

  test('without provisioned pollers a return means success, so consume is told to throw', () => {
    expect(variables(templateOf()).MILLRACE_PARTIAL_RESPONSES).toBe('false');
  });

  test('provisioned pollers share one group, give partial responses, and retry for ever in order', () => {
    const template = templateOf(PROVISIONED);
    const standard = mappingsOf(templateOf());
    // Equality also shows that there is no failure destination, record age limit or queue mode.
    expect(mappingsOf(template)).toEqual(
      standard.map((mapping) => ({
        ...mapping,
        ProvisionedPollerConfig: { MinimumPollers: 1, MaximumPollers: 5, PollerGroupName: 'shop-dev' },
        FunctionResponseTypes: ['ReportBatchItemFailures'],
        MaximumRetryAttempts: -1,
      })),
    );
    expect(variables(template).MILLRACE_PARTIAL_RESPONSES).toBe('true');
  });

  test('an empty pollers section turns provisioned mode on', () => {
    expect(mappingsOf(templateOf({ ...MSK_IAM, pollers: {} }))[0].ProvisionedPollerConfig.MaximumPollers).toBe(10);
  });

  test("on MSK the poller gets the secret, and takes the cluster's own network", () => {
    expect(mappingsOf(templateOf(MSK_SCRAM))[0].SourceAccessConfigurations).toEqual([
      { Type: 'SASL_SCRAM_512_AUTH', URI: SECRET },
    ]);
  });

  test.each([
    ['plain', 'BASIC_AUTH'],
    ['scram-sha-256', 'SASL_SCRAM_256_AUTH'],
    ['scram-sha-512', 'SASL_SCRAM_512_AUTH'],
    ['mtls', 'CLIENT_CERTIFICATE_TLS_AUTH'],
    ['oauth', 'OAUTHBEARER_AUTH'],
  ])('a self-managed cluster with %s gives the poller and the functions the same secrets', (auth, Type) => {
    const template = templateOf({ vpc: VPC, kafka: { ...OWN_MTLS.kafka, auth } });
    expect(mappingsOf(template)[0]).toMatchObject({
      SelfManagedEventSource: { Endpoints: { KafkaBootstrapServers: BROKERS } },
      SelfManagedKafkaEventSourceConfig: { ConsumerGroupId: 'shop-fn-orders' },
      SourceAccessConfigurations: [
        { Type, URI: SECRET },
        { Type: 'SERVER_ROOT_CA_CERTIFICATE', URI: CA_SECRET },
        ...VPC.subnets.map((id) => ({ Type: 'VPC_SUBNET', URI: `subnet:${id}` })),
        { Type: 'VPC_SECURITY_GROUP', URI: `security_group:${VPC.securityGroups[0]}` },
      ],
    });
    expect(variables(template)).toMatchObject({
      KAFKA_AUTH: auth,
      KAFKA_SECRET_ARN: SECRET,
      KAFKA_CA_SECRET_ARN: CA_SECRET,
    });
  });

  test('pausing keeps the mappings, detaching removes them, and both stop the tick', () => {
    const [paused, detached] = ['paused', 'detached'].map((processing) => templateOf({ ...MSK_IAM, processing }));
    expect(mappingsOf(paused).map(({ Enabled }) => Enabled)).toEqual([false, false, false]);
    expect(mappingsOf(detached)).toEqual([]);
    for (const { Resources } of [paused, detached])
      expect(Resources.MillraceTickRule.Properties.State).toBe('DISABLED');
  });
});
