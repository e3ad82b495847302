/** What an HTTP API sends for a request. It decodes the path, and puts a named stage before it. */
export function httpApiEvent(target, { method = 'GET', stage = '$default', ...rest } = {}) {
  const [, path, rawQueryString] = /^([^?]*)\??(.*)$/s.exec(target);
  const rawPath = (stage === '$default' ? '' : `/${stage}`) + decodeURIComponent(path);
  const query = new URLSearchParams(rawQueryString);
  return {
    version: '2.0',
    routeKey: '$default',
    rawPath,
    rawQueryString,
    queryStringParameters: Object.fromEntries([...query.keys()].map((name) => [name, query.getAll(name).join(',')])),
    headers: { host: 'api.example.com' },
    requestContext: { stage, http: { method, path: rawPath } },
    isBase64Encoded: false,
    ...rest,
  };
}

/** What a REST API sends. It leaves the path encoded, and without the stage. */
export function restApiEvent(target, { method = 'GET', stage = 'prod', ...rest } = {}) {
  const [, path, search] = /^([^?]*)\??(.*)$/s.exec(target);
  const query = new URLSearchParams(search);
  const lists = Object.fromEntries([...query.keys()].map((name) => [name, query.getAll(name)]));
  return {
    resource: path === '/' ? '/' : '/{proxy+}',
    path,
    httpMethod: method,
    headers: { Host: 'api.example.com' },
    multiValueHeaders: { Host: ['api.example.com'] },
    queryStringParameters: search ? Object.fromEntries(query) : null,
    multiValueQueryStringParameters: search ? lists : null,
    pathParameters: path === '/' ? null : { proxy: path.slice(1) },
    requestContext: { stage, path: `/${stage}${path}` },
    body: null,
    isBase64Encoded: false,
    ...rest,
  };
}
