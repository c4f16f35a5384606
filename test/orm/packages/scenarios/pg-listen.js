import assert from 'node:assert/strict';
import { once } from 'node:events';
import listen from 'pg-listen';

export default async function scenario(connectionString) {
  const subscriber = (listen.default ?? listen)({ connectionString });
  await subscriber.connect();
  await subscriber.listenTo('news');
  const hear = async (payload) => {
    const heard = once(subscriber.notifications, 'news');
    await subscriber.notify('news', payload);
    return (await heard)[0];
  };
  const seen = [await hear({ text: "zoë's" }), await hear([1, null])];
  await subscriber.close();
  assert.deepEqual(seen, [{ text: "zoë's" }, [1, null]]);
  return seen;
}
