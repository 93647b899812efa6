// Anyone can open this popup. The browser delivers a message only if the opener has the origin that it names.
const answer = Object.fromEntries(new URLSearchParams(location.search));
history.replaceState(null, '', location.pathname);

for (const origin of document.currentScript.dataset.origins.split(' ')) window.opener?.postMessage(answer, origin);
document.querySelector('#orphaned').hidden = Boolean(window.opener);
