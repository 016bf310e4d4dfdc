// The theme searches in a web worker, which browsers refuse to a page that was opened as a file.
// This runs the worker's script in a hidden frame instead. With "iframe-worker" in this file's name,
// the offline plugin does not link to a script on the internet for the same purpose.
if (location.protocol === "file:") {
  window.Worker = class extends EventTarget {
    constructor(url) {
      super();
      const frame = Object.assign(document.createElement("iframe"), { hidden: true });
      this.inner = new Promise((resolve) => {
        frame.onload = () => {
          const inner = frame.contentWindow;
          inner.postMessage = (data) => this.dispatchEvent(new MessageEvent("message", { data }));
          const script = inner.document.createElement("script");
          inner.document.head.append(Object.assign(script, { src: url, onload: () => resolve(inner) }));
        };
      });
      document.body.append(frame);
    }

    postMessage(data) {
      this.inner.then((inner) => inner.dispatchEvent(new MessageEvent("message", { data })));
    }
  };
}
