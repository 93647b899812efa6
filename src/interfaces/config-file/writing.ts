import type * as Yaml from 'js-yaml';
import { isJsonObject, type JsonObject, printable } from '../../core/index.js';
import { escaped } from './variables.js';
import { yaml } from './yaml-syntax.js';

// Writes an exported configuration as a file that parses back to the same values.

const HEADING = `# Written by postern export. Secrets are left out, and the server keeps those that it has.
# For another server, fill in the lines that are commented out.`;

/** A name that a customer chose must not turn into one of the operator's variables. */
export function withEscapes<T>(config: T): T {
  return JSON.parse(JSON.stringify(config), (_, value: unknown) =>
    typeof value === 'string' ? escaped(value) : value,
  );
}

const lines = (text: string): string => text.split('\n').map(printable).join('\n');

export function toJson(config: object): string {
  return lines(`${JSON.stringify(withEscapes(config), null, 2)}\n`);
}

const reference = (...words: unknown[]): string =>
  `\${${words.join('_').toUpperCase().replace(/\W/g, '_').replace(/^\d/, '_$&')}}`;

/** Comments with the lines that would give an entry its secrets. */
function secretLines(section: string, { id, gateway, ...entry }: JsonObject): string[] {
  const names = isJsonObject(gateway) ? ((gateway.upstream_header_names ?? []) as string[]) : [];
  if (names.length) return ['  # upstream_headers:', ...names.map((name) => `  #   ${name}: ${reference(id, name)}`)];
  if (section === 'connections' && entry.client_id) return [`# client_secret: ${reference(id, 'CLIENT_SECRET')}`];
  const isClientWithSecret = section === 'clients' && !entry.public && !entry.jwks && !entry.jwks_uri;
  return isClientWithSecret || section === 'webhooks' ? [`# plain_secret: ${reference(id, 'SECRET')}`] : [];
}

function dump(value: unknown): string {
  const { dump: write, visit, SCALAR_STYLE_DOUBLE_QUOTED } = yaml();
  // `lines` escapes control characters, and YAML reads escapes only within double quotes.
  const quote: Yaml.Visitor = (node) => {
    if (node.kind === 'scalar' && (lines(node.value) !== node.value || /^\s|\s$|\ufeff|^<<$/.test(node.value)))
      node.style = SCALAR_STYLE_DOUBLE_QUOTED;
  };
  return write(withEscapes(value), {
    lineWidth: -1,
    quoteStyle: 'double',
    transform: (documents) => visit(documents, quote),
  });
}

/** Writes entry by entry, to save memory. The gateway comes last, so that the comments land inside it. */
export function toYaml(config: JsonObject): string {
  const sections = Object.entries(config).map(([section, value]) => {
    if (!Array.isArray(value) || !value.length) return dump({ [section]: value });
    const entries = value.map(({ gateway, ...entry }: JsonObject) => {
      const comments = secretLines(section, { ...entry, gateway }).map((line) => `  ${line}\n`);
      return (dump([{ ...entry, gateway }]) + comments.join('')).replace(/(?<=^|\n)(?=[^\n])/g, '  ');
    });
    return `${section}:\n${entries.join('')}`;
  });
  return lines(`${HEADING}\n\n${sections.join('')}`);
}
