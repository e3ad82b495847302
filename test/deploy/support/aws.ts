import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { tableArn } from './template.js';

/**
 * A loopback endpoint that notes each call as IAM would see it. It passes DynamoDB calls on, answers for Secrets Manager
 * and MSK, and takes custom resources' answers. The caller is the access key.
 */
export async function startAws({ dynamodb = '', secrets = (_arn, _caller) => undefined, listeners = {} } = {}) {
  const calls = [];
  const answers = [];
  async function respond({ method, url, headers }, body) {
    if (method === 'PUT') {
      answers.push({ ...JSON.parse(body), bytes: Buffer.byteLength(body), contentType: headers['content-type'] });
      return [200, ''];
    }
    const [, caller, service] = /Credential=(.+?)\/\d+\/[\w-]+\/(.+?)\//.exec(headers.authorization);
    const action = `${service}:${headers['x-amz-target']?.split('.')[1]}`;
    if (service === 'dynamodb') {
      calls.push(...tableCalls(JSON.parse(body)).map((call) => ({ caller, action, ...call })));
      const answer = await fetch(dynamodb, { method, headers, body });
      return [answer.status, await answer.text()];
    }
    if (action === 'secretsmanager:GetSecretValue') {
      const { SecretId } = JSON.parse(body);
      calls.push({ caller, action, resource: SecretId });
      const secret = secrets(SecretId, caller);
      if (!secret) return [400, JSON.stringify({ __type: 'ResourceNotFoundException', message: 'No such secret' })];
      const SecretString = typeof secret === 'string' ? secret : JSON.stringify(secret);
      return [
        200,
        JSON.stringify({ SecretString, VersionId: createHash('sha256').update(SecretString).digest('hex') }),
      ];
    }
    const cluster = service === 'kafka' && /^\/v1\/clusters\/([^/]+)\/bootstrap-brokers$/.exec(url)?.[1];
    calls.push({
      caller,
      action: cluster ? 'kafka:GetBootstrapBrokers' : action,
      resource: decodeURIComponent(cluster),
    });
    return cluster ? [200, JSON.stringify(listeners)] : [404, '{}'];
  }
  const server = createServer(async (request, response) => {
    const [status, body] = await respond(request, await text(request));
    response.writeHead(status, { 'content-type': 'application/x-amz-json-1.0' }).end(body);
  });
  return { ...(await listen(server)), calls, answers };
}

/** Starts a server on a free loopback port. */
export async function listen(server, scheme = 'http') {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const close = () => {
    server.close();
    server.closeAllConnections();
  };
  return { url: `${scheme}://127.0.0.1:${server.address().port}`, close };
}

function tableCalls(input) {
  const keyOf = (item) => item.pk.S;
  const call = (table, keys) => ({ resource: tableArn(table), context: { 'dynamodb:LeadingKeys': keys } });
  if (input.RequestItems) {
    return Object.entries(input.RequestItems).map(([table, requests]) =>
      call(table, (requests.Keys ?? requests.map((one) => one.PutRequest?.Item ?? one.DeleteRequest.Key)).map(keyOf)),
    );
  }
  const item = input.Key ?? input.Item;
  // The sort key is binary, so a query's only string is its partition key.
  const queried = Object.values(input.ExpressionAttributeValues ?? {}).flatMap((value) => value.S ?? []);
  return [call(input.TableName, item ? [keyOf(item)] : queried)];
}

/** What CloudFormation sends to a custom resource. */
export function resourceEvent(RequestType, url) {
  return {
    RequestType,
    ResponseURL: `${url}/answer?X-Amz-Signature=signed`,
    StackId: 'stack',
    RequestId: 'request',
    LogicalResourceId: 'MillraceSetup',
    ...(RequestType === 'Create' ? {} : { PhysicalResourceId: 'first' }),
  };
}
