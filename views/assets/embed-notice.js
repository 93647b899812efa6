// Tells the host page what went wrong, in case the user closes this popup and does not cancel.
const { origins, state, cause: reason, message: error_description } = document.currentScript.dataset;

for (const origin of origins.split(' ')) window.opener?.postMessage({ state, reason, error_description }, origin);
