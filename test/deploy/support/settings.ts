export const ACCOUNT = '123456789012';
export const CLUSTER = `arn:aws:kafka:us-east-1:${ACCOUNT}:cluster/main/11111111-2222-3333-4444-555555555555-1`;
export const SECRET = `arn:aws:secretsmanager:us-east-1:${ACCOUNT}:secret:AmazonMSK_shop-AbCdEf`;
export const CA_SECRET = `arn:aws:secretsmanager:us-east-1:${ACCOUNT}:secret:kafka-ca-GhIjKl`;
export const KEY = `arn:aws:kms:us-east-1:${ACCOUNT}:key/11111111-2222-3333-4444-555555555555`;
export const VPC = { subnets: ['subnet-0a1b2c3d', 'subnet-1a2b3c4d'], securityGroups: ['sg-0a1b2c3d'] };
export const BROKERS = ['b1.example.com:9094', 'b2.example.com:9094'];

/** `custom.millrace` for the kinds of cluster, less `app`. */
export const MSK_IAM = { kafka: { cluster: CLUSTER }, vpc: VPC };
export const MSK_SCRAM = {
  kafka: { cluster: CLUSTER, auth: 'scram-sha-512', secret: SECRET, secretsKey: KEY },
  vpc: VPC,
};
export const OWN_MTLS = { kafka: { brokers: BROKERS, auth: 'mtls', secret: SECRET, caSecret: CA_SECRET }, vpc: VPC };
export const PROVISIONED = { ...MSK_IAM, pollers: { min: 1, max: 5 } };
