// Links in sentences, wherever they name something that the page holds.

const MENTION =
  /\b(bus|branch|meter)(?:e?s)? +(?:(?:is|are) \w+ \()?((?:[^\s,;()]+(?:, and |, | and | or )?)+)/gi;

// The parts of a sentence, with a link for each id in "branch 7", "meters 12, 15 and 16" or
// "2 buses are doubtful (4, 9)".
function linked(catalogue, sentence) {
  const parts = [];
  let done = 0;
  for (let match; (match = MENTION.exec(sentence));) {
    const [kind, start] = [match[1].toLowerCase(), MENTION.lastIndex - match[2].length];
    MENTION.lastIndex = start; // the list may end at the next mention
    for (const word of match[2].matchAll(/[^\s,]+/g)) {
      if (["and", "or"].includes(word[0])) continue;
      if (/^[\d,]+ (more|other)/.test(sentence.slice(start + word.index))) break; // a count
      const id = [word[0], word[0].replace(/[.:]$/, "")].find((each) => catalogue.has(kind, each));
      if (id === undefined) break;
      parts.push(sentence.slice(done, start + word.index), link(kind, id, id));
      done = MENTION.lastIndex = start + word.index + id.length;
    }
  }
  return [...parts, sentence.slice(done)];
}

function linkProse(catalogue) {
  for (const prose of document.querySelectorAll(".prose")) {
    for (const node of [...prose.childNodes].filter((each) => each instanceof Text)) {
      node.replaceWith(...linked(catalogue, node.data));
    }
  }
}
