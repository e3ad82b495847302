import { Sha256 } from '@aws-crypto/sha256-js';
import { defaultProvider } from '@aws-sdk/credential-provider-node';
import { SignatureV4 } from '@smithy/signature-v4';

const credentials = defaultProvider();

/** The headers that let a GET through API Gateway's IAM authorizer. */
export async function signedHeaders(url: URL, region: string): Promise<Record<string, string>> {
  const signer = new SignatureV4({ service: 'execute-api', region, credentials, sha256: Sha256, applyChecksum: false });
  const query = Object.fromEntries([...url.searchParams.keys()].map((name) => [name, url.searchParams.getAll(name)]));
  const { protocol, hostname, host, pathname: path } = url;
  return (await signer.sign({ method: 'GET', protocol, hostname, path, query, headers: { host } })).headers;
}
