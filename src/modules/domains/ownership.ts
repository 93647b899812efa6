import { parse } from 'tldts';

// If an organization owned a public mail domain, strangers would be sent to its provider and could use no other.

/** These services have a domain in many countries, such as hotmail.co.uk and yahoo.fr. */
const INTERNATIONAL_MAIL = /^(aol|gmail|gmx|googlemail|hotmail|live|outlook|protonmail|yahoo|yandex)$/;
const OTHER_MAIL = new Set(
  `126.com 163.com aim.com att.net bk.ru bol.com.br btinternet.com comcast.net daum.net duck.com fastmail.com
  foxmail.com free.fr freenet.de hanmail.net hey.com icloud.com inbox.ru interia.pl laposte.net libero.it list.ru
  mac.com mail.com mail.ru mailbox.org me.com msn.com naver.com o2.pl onet.pl orange.fr pm.me posteo.de proton.me
  qq.com rambler.ru rediffmail.com rocketmail.com sbcglobal.net seznam.cz sina.com t-online.de tuta.com tuta.io
  tutanota.com ukr.net uol.com.br verizon.net virgilio.it wanadoo.fr web.de wp.pl ya.ru ymail.com zohomail.com`.split(
    /\s+/,
  ),
);

/** Why no organization can own this domain. Undefined if one can. */
export function ownershipFault(name: string): string | undefined {
  if (!name.includes('.')) return 'must be a domain such as example.com';
  const { isIp, publicSuffix, domain, domainWithoutSuffix } = parse(name, { allowPrivateDomains: true });
  if (isIp) return 'is an IP address; it must be a domain such as example.com';
  if (name === publicSuffix)
    return `is a public suffix, under which anyone can register; give a whole domain, such as example.${name}`;
  const isInternational =
    name === domain && INTERNATIONAL_MAIL.test(domainWithoutSuffix ?? '') && /\.(com|net|[a-z]{2})$/.test(name);
  return isInternational || OTHER_MAIL.has(name) ? 'is a public mail service, which no organization owns' : undefined;
}
