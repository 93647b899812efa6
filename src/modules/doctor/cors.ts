import { excerpt } from '../../core/index.js';
import { type Finding, step } from './findings.js';
import { initialize, SDK_ADVICE, type ServedMetadata } from './mcp-server.js';
import { type Answer, isWebUrl, probe } from './probe.js';

// Where MCP Inspector runs.
const PAGE_ORIGIN = 'http://localhost:6274';
const CLIENT_HEADERS = ['authorization', 'content-type', 'mcp-protocol-version'];

function header(answer: Answer | string, name: string): string {
  return typeof answer === 'string' ? '' : (answer.response.headers.get(`access-control-${name}`) ?? '').toLowerCase();
}

const admitsPage = (answer: Answer | string): boolean => ['*', PAGE_ORIGIN].includes(header(answer, 'allow-origin'));

/** Fetch Standard: * covers every header but Authorization. */
function lists(answer: Answer | string, kind: 'allow' | 'expose', name: string): boolean {
  const listed = header(answer, `${kind}-headers`).split(/\s*,\s*/);
  return listed.includes(name) || (listed.includes('*') && name !== 'authorization');
}

/** Metadata without CORS is a failure. CORS on the MCP endpoint is the owner's choice, so its absence is a warning. */
export async function checkCors(url: string, metadata: ServedMetadata): Promise<Finding> {
  const { pass, warn, fail } = step('CORS');
  const origin = { Origin: PAGE_ORIGIN };
  const published = await probe(metadata.url, { headers: origin });
  if (!admitsPage(published)) {
    const sent = header(published, 'allow-origin');
    return fail(
      `the metadata has ${sent ? `Access-Control-Allow-Origin: ${excerpt(sent)}` : 'no Access-Control-Allow-Origin'}, so a client in a web page cannot read it`,
      `send Access-Control-Allow-Origin: * with it, once; ${SDK_ADVICE}`,
    );
  }

  // Skip the preflight for Postern's own gateway, which would record a call from an unlisted origin as a failure.
  const [issuer = ''] = metadata.authorization_servers;
  if (isWebUrl(issuer) && metadata.resource.startsWith(`${new URL(issuer).origin}/mcp/`))
    return pass("a web page can read the metadata, and call the gateway if it is in the gateway's allowed_origins");

  const asked = { 'Access-Control-Request-Method': 'POST', 'Access-Control-Request-Headers': CLIENT_HEADERS.join() };
  const preflight = await probe(url, { method: 'OPTIONS', headers: { ...origin, ...asked } }, 0);
  const challenge = await probe(url, initialize(origin));
  if (typeof preflight === 'string' || !preflight.response.ok || !admitsPage(preflight) || !admitsPage(challenge)) {
    return warn(
      'the MCP endpoint does not admit other origins, so a client in a web page cannot call it',
      'answer OPTIONS before the token check, and send Access-Control-Allow-Origin on the 401 too',
    );
  }
  const refused = CLIENT_HEADERS.filter((name) => !lists(preflight, 'allow', name));
  if (refused.length) {
    return warn(`a client in a web page cannot send ${refused.join(', ')}`, 'add that to Access-Control-Allow-Headers');
  }
  if (!lists(challenge, 'expose', 'www-authenticate')) {
    return warn(
      'a client in a web page cannot read the challenge',
      'send Access-Control-Expose-Headers: WWW-Authenticate',
    );
  }
  return pass('a client in a web page can read the metadata and the challenge');
}
