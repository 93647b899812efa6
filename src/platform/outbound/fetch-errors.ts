const CAUSES: [code: RegExp, cause: string, fix?: string][] = [
  [/ECONNREFUSED/, 'nothing listens there'],
  [/ENOTFOUND|EAI_AGAIN/, 'its name does not resolve'],
  [/ECONNRESET|EPIPE|UND_ERR_SOCKET/, 'it closed the connection'],
  [/TimeoutError|TIMEOUT/, 'it did not answer in time'],
  [/SELF_SIGNED|UNABLE_TO_(GET|VERIFY)/, 'its certificate is not trusted', 'name it in NODE_EXTRA_CA_CERTS'],
  [/WRONG_VERSION|PACKET_LENGTH|EPROTO/, 'it speaks http, not https'],
];

/** Why a request failed, in words: `fetch` says only "fetch failed". `advice` is added if the cause has no known fix. */
export function causeOfFetchError(error: unknown, advice?: string): string {
  const { name, message, code, cause } = error as Error & {
    code?: string;
    cause?: { code?: string; message?: string };
  };
  const known = CAUSES.find(([pattern]) => pattern.test(`${name} ${code} ${cause?.code}`));
  const [, text = cause?.message || message, fix = advice] = known ?? [];
  return fix ? `${text}; ${fix}` : text;
}
