// Requests to the server. It keeps no problem, so each one brings a state's text and settings.

const STOPPED = "The lab has stopped. Your problem is still under “Problem file”, and can be downloaded.";

class ServerError extends Error {}

// Post a request, and hand on each line of the answer as it comes.
async function post(job, { text, margin, noise }, request, heard, signal = undefined) {
  const headers = { Authorization: `Bearer ${new URLSearchParams(location.search).get("token")}` };
  const body = JSON.stringify({ text, margin, noise, ...request });
  const stopped = () => {
    if (!signal?.aborted) throw new ServerError(STOPPED);
  };
  const response = await fetch(job, { method: "POST", headers, body, signal }).catch(stopped);
  if (!response) return;
  if (!response.ok) throw new ServerError(await response.text());
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  while (true) {
    const chunk = await reader.read().catch(stopped);
    if (!chunk || chunk.done) return;
    const lines = (rest + chunk.value).split("\n");
    rest = lines.pop();
    for (const line of lines) heard(JSON.parse(line));
  }
}

// Post a request that has one answer.
async function ask(job, state, request = {}) {
  let answer = null;
  await post(job, state, request, (line) => { answer = line; });
  if (!answer) throw new ServerError(STOPPED);
  return answer;
}

// A function that runs `job` after its earlier runs have ended. Calls that wait share one run.
function inTurns(job, failed) {
  let last = Promise.resolve();
  let waiting = false;
  return () => {
    if (waiting) return last;
    waiting = true;
    last = last.then(() => {
      waiting = false;
      return job();
    }).catch(failed);
    return last;
  };
}
