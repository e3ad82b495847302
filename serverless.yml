# Runs or deploys one of the examples: see docs/deploy.md.
#   npx sls offline --param example=taxi
#   npx sls deploy --param cluster=<MSK ARN> --param subnets=<id>,<id> --param securityGroups=<id>
service: millrace

provider:
  name: aws

plugins:
  - millrace/serverless

custom:
  millrace:
    app: examples/${param:example, 'weather'}/app.ts
    # With neither a cluster nor brokers, the service can be packaged and not deployed.
    kafka:
      cluster: ${param:cluster, ''}
      brokers: ${param:brokers, ''}
      auth: ${param:auth, ''}
      tls: ${param:tls, ''}
      secret: ${param:secret, ''}
      caSecret: ${param:caSecret, ''}
      secretsKey: ${param:secretsKey, ''}
    existingTable: ${param:existingTable, ''}
    vpc:
      subnets: ${param:subnets, ''}
      securityGroups: ${param:securityGroups, ''}
