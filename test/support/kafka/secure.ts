import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startBroker } from './server.js';

/** A new key with a self-signed certificate for 127.0.0.1, as PEM. */
export function selfSigned(name: string) {
  const dir = mkdtempSync(join(tmpdir(), 'millrace-tls-'));
  const command = `req -x509 -newkey rsa:2048 -nodes -days 2 -keyout key -out cert -addext subjectAltName=IP:127.0.0.1`;
  try {
    execFileSync('openssl', [...command.split(' '), '-subj', `/CN=${name}`], { cwd: dir, stdio: 'pipe' });
    return { key: readFileSync(join(dir, 'key'), 'utf8'), cert: readFileSync(join(dir, 'cert'), 'utf8') };
  } finally {
    rmSync(dir, { recursive: true, force: true });
  }
}

/**
 * A broker with two more listeners: SECURE takes PLAIN, SCRAM and unsigned OAUTHBEARER tokens over TLS, and MUTUAL
 * wants the client's certificate.
 */
export async function startSecureBroker() {
  const [server, client] = [selfSigned('broker'), selfSigned('client')];
  const user = { username: 'tester', password: 'tester-secret' };
  const oneLine = (pem: string) => pem.replaceAll('\n', ' ');
  const login = (mechanism: string, module: string, options = '') => ({
    [`listener.name.secure.${mechanism}.sasl.jaas.config`]: `org.apache.kafka.common.security.${module} required ${options};`,
  });
  const broker = await startBroker({
    listeners: { SECURE: 'SASL_SSL', MUTUAL: 'SSL' },
    scramUsers: { [user.username]: user.password },
    config: {
      'ssl.keystore.type': 'PEM',
      'ssl.keystore.key': oneLine(server.key),
      'ssl.keystore.certificate.chain': oneLine(server.cert),
      'ssl.truststore.type': 'PEM',
      'ssl.truststore.certificates': oneLine(client.cert),
      'listener.name.mutual.ssl.client.auth': 'required',
      'sasl.enabled.mechanisms': 'PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER',
      'listener.name.secure.oauthbearer.connections.max.reauth.ms': 3000,
      ...login('plain', 'plain.PlainLoginModule', `user_${user.username}="${user.password}"`),
      ...login('scram-sha-256', 'scram.ScramLoginModule'),
      ...login('scram-sha-512', 'scram.ScramLoginModule'),
      ...login('oauthbearer', 'oauthbearer.OAuthBearerLoginModule', 'unsecuredLoginStringClaim_sub="broker"'),
    },
  });
  return { broker, ca: server.cert, client, user };
}
