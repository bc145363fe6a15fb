// The system calls behind drivers/epoll.ts, and no logic beyond them.
//
// A poller is an epoll set. When it is ready, this file reads every ready socket into one arena and calls JavaScript
// once, with a table that has a row for each socket:
//
//   | fd | flags | start in the arena | end in the arena |
//
// Normally Node's loop watches the poller, so a batch costs a turn of that loop and two waits. A dedicated poller
// turns this round: it does the waiting, watches Node's loop, and lets that turn only when it has something to do.
//
// Sockets are edge-triggered, which spares the kernel a second look at each one that was served. One that may still
// have something to report after its one read is armed again.
//
// Calls that can fail return a negative errno.
#define _GNU_SOURCE
#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <node_api.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>
#include <uv.h>

// The same names and values stand in drivers/epoll-addon.ts.
enum { FLAG_ACCEPT = 1, FLAG_WRITABLE = 2, FLAG_ENDED = 4, FLAG_BROKEN = 8 };
enum { WATCH_READ = 1, WATCH_WRITE = 2, WATCH_LISTENER = 4 };
enum { ROW_WORDS = 4, ROWS_MAX = 128, READ_BYTES_MAX = 64 * 1024, BACKLOG = 4096, KEEPALIVE_IDLE_S = 300 };

// An event's data is the fd, then what is watched on it.
enum { WATCH_SHIFT = 32 };
static const uint64_t LISTENER_MARK = (uint64_t)WATCH_LISTENER << WATCH_SHIFT, NODE_LOOP_MARK = 1ull << 63;

typedef struct {
  union {
    uv_handle_t handle;
    uv_poll_t watcher;   // in a normal poller
    uv_prepare_t waiter; // in a dedicated one
  };
  uv_idle_t nudge; // While it is active, Node's loop does not block.
  int open_handles;
  int epoll_fd;
  napi_env env;
  napi_async_context context;
  napi_async_cleanup_hook_handle cleanup;
  napi_ref callback, arena_ref, table_ref;
  char *arena;
  size_t arena_bytes;
  int32_t *table;
} Poller;

#define ARGUMENTS(count) \
  napi_value argv[count]; \
  napi_get_cb_info(env, info, &(size_t){count}, argv, NULL, NULL)

static int32_t int_of(napi_env env, napi_value value) {
  int32_t result = -1;
  napi_get_value_int32(env, value, &result);
  return result;
}

static Poller *poller_of(napi_env env, napi_value value) {
  void *poller = NULL;
  napi_get_value_external(env, value, &poller);
  return poller;
}

static napi_value number(napi_env env, int32_t value) {
  napi_value result;
  napi_create_int32(env, value, &result);
  return result;
}

static napi_value outcome(napi_env env, ssize_t result) {
  return number(env, result < 0 ? -errno : (int32_t)result);
}

static void set_option(int fd, int level, int name, int value) {
  setsockopt(fd, level, name, &value, sizeof value);
}

static int arm(const Poller *poller, int operation, uint64_t data) {
  int what = data >> WATCH_SHIFT;
  struct epoll_event event = {.events = what & WATCH_LISTENER ? 0 : EPOLLET, .data.u64 = data};
  if (what & WATCH_READ) event.events |= EPOLLIN | EPOLLRDHUP | EPOLLPRI;
  if (what & WATCH_WRITE) event.events |= EPOLLOUT;
  return epoll_ctl(poller->epoll_fd, operation, (int32_t)data, &event);
}

// Reads a ready socket into the arena from `used` on, fills in its row, and returns how much is used then.
static size_t fill_row(const Poller *poller, int32_t *row, const struct epoll_event *event, size_t used) {
  int fd = (int32_t)event->data.u64;
  int flags = event->events & EPOLLOUT ? FLAG_WRITABLE : 0;
  ssize_t got = 0;
  if (event->data.u64 & LISTENER_MARK) {
    flags = FLAG_ACCEPT;
  } else if (event->events & (EPOLLIN | EPOLLHUP | EPOLLERR)) {
    // Here and below, libc's wrappers would add two atomic operations each, for thread cancellation.
    got = syscall(SYS_recvfrom, fd, poller->arena + used, READ_BYTES_MAX, 0, NULL, NULL);
    // Urgent data cuts a read short too.
    bool more = got == READ_BYTES_MAX || event->events & (EPOLLRDHUP | EPOLLHUP | EPOLLERR | EPOLLPRI);
    if (got > 0 && more) arm(poller, EPOLL_CTL_MOD, event->data.u64);
    if (got == 0) flags |= event->events & (EPOLLHUP | EPOLLERR) ? FLAG_BROKEN : FLAG_ENDED;
    if (got < 0 && errno != EAGAIN && errno != EINTR) flags |= FLAG_BROKEN;
  }
  row[0] = fd;
  row[1] = flags;
  row[2] = used;
  return row[3] = used + (got > 0 ? got : 0);
}

static void call_javascript(Poller *poller, int rows) {
  napi_env env = poller->env;
  napi_handle_scope scope;
  napi_value callback, error;
  napi_open_handle_scope(env, &scope);
  napi_get_reference_value(env, poller->callback, &callback);
  napi_value count = number(env, rows);
  if (napi_make_callback(env, poller->context, callback, callback, 1, &count, NULL) == napi_pending_exception) {
    napi_get_and_clear_last_exception(env, &error);
    napi_fatal_exception(env, error);
  }
  napi_close_handle_scope(env, scope);
}

// Returns false if the wait ended for anything but sockets.
static bool serve_batch(Poller *poller, int timeout_ms) {
  struct epoll_event events[ROWS_MAX];
  int ready = syscall(SYS_epoll_pwait, poller->epoll_fd, events, ROWS_MAX, timeout_ms, NULL, 0);
  size_t used = 0;
  int rows = 0;
  for (int i = 0; i < ready; i++) {
    if (events[i].data.u64 & NODE_LOOP_MARK) continue;
    if (used + READ_BYTES_MAX > poller->arena_bytes) arm(poller, EPOLL_CTL_MOD, events[i].data.u64);
    else used = fill_row(poller, poller->table + rows++ * ROW_WORDS, &events[i], used);
  }
  if (rows > 0) call_javascript(poller, rows);
  return rows > 0 && rows == ready;
}

static void on_ready(uv_poll_t *watcher, int status, int events) {
  (void)status, (void)events;
  serve_batch(watcher->data, 0);
}

static void do_nothing(uv_idle_t *nudge) {
  (void)nudge;
}

// Runs where Node's loop is about to wait, and waits in its place for just as long as it would have.
static void on_about_to_wait(uv_prepare_t *waiter) {
  Poller *poller = waiter->data;
  int timeout_ms;
  uv_idle_stop(&poller->nudge);
  do {
    uv_update_time(waiter->loop);
    timeout_ms = uv_backend_timeout(waiter->loop);
  } while (serve_batch(poller, timeout_ms) && timeout_ms != 0 && !uv_is_closing(&poller->handle));
  if (!uv_is_closing(&poller->handle)) uv_idle_start(&poller->nudge, do_nothing);
}

static void on_closed(uv_handle_t *handle) {
  Poller *poller = handle->data;
  if (--poller->open_handles > 0) return;
  close(poller->epoll_fd);
  napi_delete_reference(poller->env, poller->callback);
  napi_delete_reference(poller->env, poller->arena_ref);
  napi_delete_reference(poller->env, poller->table_ref);
  napi_async_destroy(poller->env, poller->context);
  napi_remove_async_cleanup_hook(poller->cleanup);
  free(poller);
}

// Also runs when the thread ends with the poller still open.
static void release(napi_async_cleanup_hook_handle hook, void *data) {
  (void)hook;
  Poller *poller = data;
  if (uv_is_closing(&poller->handle)) return;
  uv_close(&poller->handle, on_closed);
  uv_close((uv_handle_t *)&poller->nudge, on_closed);
}

static void join_loop(Poller *poller, uv_loop_t *loop, bool dedicated) {
  struct epoll_event node_loop = {.events = EPOLLIN, .data.u64 = NODE_LOOP_MARK};
  if (dedicated && epoll_ctl(poller->epoll_fd, EPOLL_CTL_ADD, uv_backend_fd(loop), &node_loop) == 0) {
    uv_prepare_init(loop, &poller->waiter);
    uv_prepare_start(&poller->waiter, on_about_to_wait);
  } else {
    uv_poll_init(loop, &poller->watcher, poller->epoll_fd);
    uv_poll_start(&poller->watcher, UV_READABLE, on_ready);
  }
  uv_idle_init(loop, &poller->nudge);
  poller->handle.data = poller->nudge.data = poller;
  poller->open_handles = 2;
}

// openPoller(arena, table, callback, dedicated)
static napi_value open_poller(napi_env env, napi_callback_info info) {
  ARGUMENTS(4);
  Poller *poller = calloc(1, sizeof *poller);
  if (poller == NULL || (poller->epoll_fd = epoll_create1(EPOLL_CLOEXEC)) < 0) {
    napi_throw_error(env, uv_err_name(-errno), uv_strerror(-errno));
    free(poller);
    return NULL;
  }
  poller->env = env;
  napi_get_buffer_info(env, argv[0], (void **)&poller->arena, &poller->arena_bytes);
  napi_get_typedarray_info(env, argv[1], NULL, NULL, (void **)&poller->table, NULL, NULL);
  napi_create_reference(env, argv[0], 1, &poller->arena_ref);
  napi_create_reference(env, argv[1], 1, &poller->table_ref);
  napi_create_reference(env, argv[2], 1, &poller->callback);

  napi_value name, result;
  uv_loop_t *loop;
  napi_create_string_utf8(env, "XpsEpoll", NAPI_AUTO_LENGTH, &name);
  napi_async_init(env, NULL, name, &poller->context);
  napi_add_async_cleanup_hook(env, release, poller, &poller->cleanup);
  napi_get_uv_event_loop(env, &loop);
  join_loop(poller, loop, int_of(env, argv[3]));
  napi_create_external(env, poller, NULL, NULL, &result);
  return result;
}

// closePoller(poller)
static napi_value close_poller(napi_env env, napi_callback_info info) {
  ARGUMENTS(1);
  release(NULL, poller_of(env, argv[0]));
  return NULL;
}

// watch(poller, fd, what)
static napi_value watch(napi_env env, napi_callback_info info) {
  ARGUMENTS(3);
  const Poller *poller = poller_of(env, argv[0]);
  uint64_t data = (uint32_t)int_of(env, argv[1]) | (uint64_t)int_of(env, argv[2]) << WATCH_SHIFT;
  int result = arm(poller, EPOLL_CTL_MOD, data);
  if (result < 0 && errno == ENOENT) result = arm(poller, EPOLL_CTL_ADD, data);
  return outcome(env, result);
}

// listen(numeric address, port) -> fd
static napi_value listen_on(napi_env env, napi_callback_info info) {
  ARGUMENTS(2);
  char host[NI_MAXHOST] = "", port[16];
  napi_get_value_string_utf8(env, argv[0], host, sizeof host, NULL);
  snprintf(port, sizeof port, "%d", int_of(env, argv[1]));
  struct addrinfo *address, hints = {.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
  if (getaddrinfo(host, port, &hints, &address) != 0) return number(env, -EINVAL);

  int fd = socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  int result = fd < 0 ? -errno : fd;
  if (fd >= 0) {
    set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
    // Accepted sockets inherit these.
    set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
    set_option(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
    set_option(fd, IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_IDLE_S);
    if (bind(fd, address->ai_addr, address->ai_addrlen) < 0 || listen(fd, BACKLOG) < 0) {
      result = -errno;
      close(fd);
    }
  }
  freeaddrinfo(address);
  return number(env, result);
}

// accept(fd) -> fd
static napi_value accept_one(napi_env env, napi_callback_info info) {
  ARGUMENTS(1);
  return outcome(env, accept4(int_of(env, argv[0]), NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC));
}

// endpoint(fd, remote) -> "address port", or "" if the socket is already dead
static napi_value endpoint(napi_env env, napi_callback_info info) {
  ARGUMENTS(2);
  struct sockaddr_storage storage;
  struct sockaddr *address = (struct sockaddr *)&storage;
  socklen_t size = sizeof storage;
  char host[NI_MAXHOST], port[NI_MAXSERV], text[NI_MAXHOST + NI_MAXSERV] = "";
  int fd = int_of(env, argv[0]);
  int failed = int_of(env, argv[1]) ? getpeername(fd, address, &size) : getsockname(fd, address, &size);
  if (!failed && !getnameinfo(address, size, host, sizeof host, port, sizeof port, NI_NUMERICHOST | NI_NUMERICSERV)) {
    snprintf(text, sizeof text, "%s %s", host, port);
  }
  napi_value result;
  napi_create_string_utf8(env, text, NAPI_AUTO_LENGTH, &result);
  return result;
}

// send(fd, buffer, start, end) -> bytes taken
static napi_value send_bytes(napi_env env, napi_callback_info info) {
  ARGUMENTS(4);
  char *bytes = NULL;
  size_t size = 0;
  napi_get_buffer_info(env, argv[1], (void **)&bytes, &size);
  int32_t start = int_of(env, argv[2]), end = int_of(env, argv[3]);
  if (start < 0 || end < start || (size_t)end > size) return number(env, -EINVAL);
  ssize_t sent = syscall(SYS_sendto, int_of(env, argv[0]), bytes + start, end - start, MSG_NOSIGNAL, NULL, 0);
  return outcome(env, sent < 0 && (errno == EAGAIN || errno == EINTR) ? 0 : sent);
}

// shutdown(fd)
static napi_value shutdown_writes(napi_env env, napi_callback_info info) {
  ARGUMENTS(1);
  return outcome(env, shutdown(int_of(env, argv[0]), SHUT_WR));
}

// close(poller, fd, reset)
static napi_value close_socket(napi_env env, napi_callback_info info) {
  ARGUMENTS(3);
  int fd = int_of(env, argv[1]);
  // Closing alone would leave the socket in the set while a freshly forked child still holds it.
  epoll_ctl(poller_of(env, argv[0])->epoll_fd, EPOLL_CTL_DEL, fd, NULL);
  if (int_of(env, argv[2])) setsockopt(fd, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger));
  return outcome(env, close(fd));
}

NAPI_MODULE_INIT() {
  const napi_property_descriptor functions[] = {
      {.utf8name = "openPoller", .method = open_poller},
      {.utf8name = "closePoller", .method = close_poller},
      {.utf8name = "watch", .method = watch},
      {.utf8name = "listen", .method = listen_on},
      {.utf8name = "accept", .method = accept_one},
      {.utf8name = "endpoint", .method = endpoint},
      {.utf8name = "send", .method = send_bytes},
      {.utf8name = "shutdown", .method = shutdown_writes},
      {.utf8name = "close", .method = close_socket},
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
  return exports;
}
