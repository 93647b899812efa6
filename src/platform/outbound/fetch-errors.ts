const CAUSES: [RegExp, string][] = [
  [/ECONNREFUSED/, 'nothing listens there'],
  [/ENOTFOUND|EAI_AGAIN/, 'its name does not resolve'],
  [/ECONNRESET|EPIPE|UND_ERR_SOCKET/, 'it closed the connection'],
  [/TimeoutError|TIMEOUT/, 'it did not answer in time'],
  [/SELF_SIGNED|UNABLE_TO_(GET|VERIFY)/, 'its certificate is not trusted; name it in NODE_EXTRA_CA_CERTS'],
  [/WRONG_VERSION|PACKET_LENGTH|EPROTO/, 'it speaks http, not https'],
];

/** Why a request failed, in words. The message of `fetch` is only "fetch failed". */
export function causeOfFetchError(error: unknown): string {
  const { name, message, code, cause } = error as Error & {
    code?: string;
    cause?: { code?: string; message?: string };
  };
  return CAUSES.find(([pattern]) => pattern.test(`${name} ${code} ${cause?.code}`))?.[1] ?? (cause?.message || message);
}
