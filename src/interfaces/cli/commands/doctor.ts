import { setTimeout } from 'node:timers/promises';
import type { Command } from 'commander';
import { excerpt, printable, withScheme } from '../../../core/index.js';
import { isWebUrl } from '../../../modules/doctor/probe.js';
import type { Chain } from '../../../modules/doctor/run-checks.js';
import { type ServerSetup, setupOf } from '../../../modules/doctor/setup.js';
import type { SignInFinding } from '../../../modules/doctor/sign-in.js';
import { call } from '../../../sdk/call.js';
import { type Management, management } from '../../../sdk/management.js';
import { connect, publicUrl } from '../connect.js';
import { printLines, report, SYMBOLS } from '../output.js';
import { addExamples, ReportedFailure, UsageError } from '../usage.js';

function readUrl(given: string): string {
  const text = given.trim();
  const url = withScheme(text);
  if (isWebUrl(url)) return url;
  throw new UsageError(`${excerpt(text)} is not the URL of an MCP server, such as http://localhost:3002/mcp`);
}

async function openSetup(command: Command): Promise<ServerSetup> {
  const request = connect(command);
  await management(request).resources.list({ page_size: 1 });
  return setupOf(await publicUrl(request), request);
}

function printFinding({ step, status, detail, fix, claims, tools = [] }: SignInFinding): void {
  const more = [
    ...(fix ? [`Fix: ${fix}`] : []),
    ...Object.entries(claims ?? {}).map(([name, value]) => `${name}: ${JSON.stringify(value)}`),
    ...tools.map(({ name, description }) => [name, description?.split('\n')[0]].filter(Boolean).join(': ')),
  ];
  printLines(`${SYMBOLS[status]} ${step.padEnd(17)}  ${detail}`, ...more.map((line) => ' '.repeat(21) + line));
}

/** Uses dynamic client registration if it is enabled. Returns the id, and a function that deletes the client. */
async function temporaryClient(
  { clients }: Management,
  { resource, issuerMetadata }: Chain,
  redirectUri: string,
): Promise<[id: string, remove: () => Promise<unknown>]> {
  const { registration_endpoint: endpoint } = issuerMetadata;
  const [name, redirect_uris] = ['postern doctor', [redirectUri]];
  if (resource.disable_dynamic_client_registration) {
    const { client } = await clients.createForResource(resource.id, { name, redirect_uris, public: true });
    return [client.id, () => clients.delete(client.id)];
  }
  const body = JSON.stringify({ client_name: name, redirect_uris, token_endpoint_auth_method: 'none' });
  const registered = await call<Record<'client_id' | 'registration_client_uri' | 'registration_access_token', string>>(
    new URL(String(endpoint)),
    { method: 'POST', headers: { 'Content-Type': 'application/json' }, body },
  );
  const headers = { Authorization: `Bearer ${registered.registration_access_token}` };
  return [registered.client_id, () => fetch(registered.registration_client_uri, { method: 'DELETE', headers })];
}

/** A sign-in that ends on an error page never redirects back, so its failures are printed as they happen. */
async function showRefusals({ events }: Management, client_id: string, signal: AbortSignal): Promise<void> {
  const seen = new Set<string>();
  while (await setTimeout(1000, true, { signal }).catch(() => false)) {
    const { items = [] } = (await events.list({ client_id, outcome: 'failure' }).catch(() => undefined)) ?? {};
    for (const { id, reason, message, hint } of items.reverse().filter((event) => !seen.has(event.id))) {
      seen.add(id);
      console.error(
        [`Postern refused a step (${reason}): ${message}`, `  Fix: ${hint}`, '  Open the link again, or press Ctrl-C.']
          .map(printable)
          .join('\n'),
      );
    }
  }
}

async function* logIn(command: Command, url: string, chain: Chain): AsyncGenerator<SignInFinding> {
  const { CALLBACK, signIn } = await import('../../../modules/doctor/sign-in.js');
  const { default: open } = await import('open');
  const api = management(connect(command));
  const [clientId, remove] = await temporaryClient(api, chain, CALLBACK);
  const interrupt = new AbortController();
  process.once('SIGINT', () => interrupt.abort());
  function openInBrowser(link: string): void {
    console[command.optsWithGlobals().json ? 'error' : 'log'](
      `\nSign in, in a browser on this computer:\n${printable(link)}\n`,
    );
    // The link is also printed, in case there is no browser to open.
    if (process.stdout.isTTY && command.opts().browser) open(link).catch(() => undefined);
  }
  const watching = showRefusals(api, clientId, interrupt.signal);
  try {
    yield* signIn(url, chain, { clientId, visit: openInBrowser, signal: interrupt.signal });
  } finally {
    interrupt.abort();
    await watching;
    await remove();
  }
}

async function doctor(given: string, command: Command): Promise<void> {
  const url = readUrl(given);
  const checks: SignInFinding[] = [];
  const count = (status: string): number => checks.filter((check) => check.status === status).length;
  async function* allFindings(): AsyncGenerator<SignInFinding> {
    // Loaded here, so that the other commands start quickly.
    const { runChecks } = await import('../../../modules/doctor/run-checks.js');
    const chain = yield* runChecks(url, () => openSetup(command));
    if (chain && command.opts().login && !count('failure')) yield* logIn(command, url, chain);
  }
  for await (const finding of allFindings()) {
    checks.push(finding);
    if (!command.optsWithGlobals().json) printFinding(finding);
  }

  const [failures, warnings] = [count('failure'), count('warning')];
  const counted = (number: number, unit: string): string => `${number || 'no'} ${unit}${number === 1 ? '' : 's'}`;
  const hasSignedIn = checks.some(({ step }) => step === 'Token');
  const next = hasSignedIn
    ? ''
    : failures
      ? ` Fix the first, and run this again${command.opts().login ? ' to sign in' : ''}.`
      : ' Add --login to try a real sign-in.';
  report(command, { url, ok: !failures, checks }, [
    '',
    `Found ${counted(failures, 'fault')} and ${counted(warnings, 'warning')}.${next}`,
  ]);
  if (failures) throw new ReportedFailure();
}

export function addDoctor(program: Command): void {
  const command = program
    .command('doctor <mcp-url>')
    .description('check an MCP server as a client would, and against what is registered here')
    .option('--login', "also sign in for real, show the token's claims and list the tools")
    .option('--no-browser', 'with --login, only print the link')
    .action((url: string) => doctor(url, command));
  addExamples(command, 'http://localhost:3002/', 'https://mcp.example.com/mcp --login');
}
