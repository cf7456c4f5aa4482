/* `fairlock top`: its keys and its life. top_screen.c draws it. */
#include <curses.h>
#include <err.h>
#include <limits.h>
#include <locale.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sysexits.h>
#include <unistd.h>

#include "client/dashboard/commands.h"
#include "client/dashboard/health.h"
#include "client/dashboard/subscription.h"
#include "client/dashboard/top_screen.h"
#include "proto/memory/memory.h"
#include "proto/text/arguments.h"

static const char help[] =
    "Usage: fairlock top [--filter TEXT] [--sort KEY] [--namespace NAME]\n"
    "\n"
    "Watch every lock in the terminal, trouble first. Needs a running fairlockd.\n"
    "\n"
    "  --filter TEXT   only the locks whose names contain TEXT, in any case\n"
    "  --sort KEY      state (default), name, queue, rate, wait or turns\n"
    "\n"
    "  Up, Down, j, k, Page Up, Page Down, Home, End   select a lock\n"
    "  Enter   give the selected lock the whole screen, or go back\n"
    "  /       type a filter; Enter keeps it, and Escape clears it\n"
    "  s       sort by the next key; S by the one before\n"
    "  q       quit\n"
    "\n"
    "Example:\n"
    "  fairlock top --namespace lab\n";

enum {
    KEY_ESCAPE = 27,
    KEY_RUB_OUT = 127,
    ESCAPE_DELAY_MS = 50,
    MOST_LISTED = 500,
    OPTION_FILTER = OPTION_FIRST_LONG,
    OPTION_SORT,
};

struct top {
    struct subscription subscription; /* its focus is the selected lock */
    bool chosen;                      /* by the user; until then the worst lock is selected */
    bool zoomed;
    bool typing; /* keys go to the filter */
};

/* The selection follows its lock as the order changes. */
static size_t move_selection(struct top *top, const Fairlock__Lock **locks, size_t count, long by)
{
    char *focus = top->subscription.focus;
    long index = 0;
    for (size_t i = 0; i < count && top->chosen; i++) {
        if (fl_bytes_equal(identity_of(locks[i]), focus))
            index = (long)i;
    }
    index = index + by < (long)count ? index + by : (long)count - 1;
    index = index > 0 ? index : 0;
    if (count && !fl_bytes_equal(identity_of(locks[index]), focus)) {
        fl_bytes_copy(identity_of(locks[index]), focus, sizeof top->subscription.focus);
        subscription_renew(&top->subscription);
    }
    return (size_t)index;
}

static void redraw(struct top *top, long move_by)
{
    const struct status *status = subscription_status(&top->subscription);
    struct top_view view = {.space = top->subscription.space->name,
                            .wish = &top->subscription.wish,
                            .zoomed = top->zoomed,
                            .typing = top->typing};
    if (status) {
        view.listing = listing_of(status, view.wish);
        view.selected = move_selection(top, view.listing.locks, view.listing.count, move_by);
    }
    top_screen_draw(&view);
    listing_free(&view.listing);
}

static void on_status(const struct status *status, void *top)
{
    (void)status;
    redraw(top, 0);
}

static long movement_of(int key)
{
    switch (key) {
    case KEY_UP:
    case 'k':
        return -1;
    case KEY_DOWN:
    case 'j':
        return 1;
    case KEY_PPAGE:
        return -LINES / 2;
    case KEY_NPAGE:
        return LINES / 2;
    case KEY_HOME:
        return INT32_MIN;
    case KEY_END:
        return INT32_MAX / 2;
    default:
        return 0;
    }
}

static void edit_filter(char filter[FL_MAX_NAME + 1], int key)
{
    size_t length = strlen(filter);
    if (key == KEY_ESCAPE) {
        length = 0;
    } else if (key == KEY_BACKSPACE || key == KEY_RUB_OUT || key == '\b') {
        length = length ? (size_t)utf8_fit(filter, length - 1) : 0;
    } else if (key >= ' ' && key <= UCHAR_MAX && length < FL_MAX_NAME) {
        filter[length++] = (char)key;
    }
    filter[length] = '\0';
}

/* Returns how far the selection moves. */
static long obey(struct top *top, int key)
{
    struct wish *wish = &top->subscription.wish;
    bool enter = key == '\n' || key == KEY_ENTER;
    if (top->typing || (key == KEY_ESCAPE && !top->zoomed)) {
        edit_filter(wish->filter, key);
        top->typing &= !enter && key != KEY_ESCAPE;
    } else if (key == 's' || key == 'S') {
        wish->order = (wish->order + (key == 's' ? 1 : ORDERS - 1)) % ORDERS;
    } else {
        top->chosen |= key != KEY_RESIZE;
        top->typing = key == '/';
        top->zoomed = enter ? !top->zoomed : top->zoomed && key != KEY_ESCAPE && !top->typing;
        return movement_of(key);
    }
    top->chosen = false;
    subscription_renew(&top->subscription);
    return 0;
}

static void on_keys(evutil_socket_t input, short what, void *context)
{
    (void)what;
    struct top *top = context;
    struct pollfd terminal = {.fd = input};
    bool quit = poll(&terminal, 1, 0) == 1; /* it has hung up */
    for (int key; (key = getch()) != ERR;) {
        quit |= !top->typing && (key == 'q' || key == 'Q');
        redraw(top, obey(top, key));
    }
    if (quit)
        event_base_loopbreak(top->subscription.events);
}

static void on_resize(evutil_socket_t number, short what, void *top)
{
    (void)number, (void)what;
    struct winsize size;
    if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0)
        resizeterm(size.ws_row, size.ws_col);
    clearok(curscr, true);
    redraw(top, 0);
}

static struct wish read_options(int count, char **words)
{
    static const struct option options[] = {
        {"filter", required_argument, NULL, OPTION_FILTER},
        {"sort", required_argument, NULL, OPTION_SORT},
        {0},
    };
    struct command_line line = {
        .count = count, .words = words, .help = help, .long_options = options};
    struct wish wish = {.limit = MOST_LISTED};
    for (int option; (option = next_option(&line)) != -1;) {
        if (option == OPTION_FILTER && strlen(optarg) > FL_MAX_NAME)
            usage_error("--filter takes at most %d bytes, as a name has", FL_MAX_NAME);
        if (option == OPTION_FILTER)
            snprintf(wish.filter, sizeof wish.filter, "%s", optarg);
        else if ((wish.order = order_named(optarg)) == ORDERS)
            usage_error("--sort takes state, name, queue, rate, wait or turns, not '%s'", optarg);
    }
    expect_no_operands(&line);
    return wish;
}

int command_top(int count, char **words)
{
    struct wish wish = read_options(count, words);
    struct fl_namespace space = chosen_namespace();
    if (!isatty(STDIN_FILENO) || !isatty(STDOUT_FILENO))
        usage_error("top needs a terminal; `fairlock status` writes to anything");
    setlocale(LC_CTYPE, "");
    SCREEN *screen = newterm(NULL, stdout, stdin);
    if (!screen)
        errx(EX_UNAVAILABLE, "cannot drive this kind of terminal; check TERM");
    cbreak();
    noecho();
    nodelay(stdscr, true);
    keypad(stdscr, true);
    set_escdelay(ESCAPE_DELAY_MS);
    top_screen_prepare();

    struct event_base *events = must(event_base_new());
    struct top top = {.subscription = {.events = events,
                                       .space = &space,
                                       .wish = wish,
                                       .on_status = on_status,
                                       .context = &top}};
    struct event *keys = must(event_new(events, STDIN_FILENO, EV_READ | EV_PERSIST, on_keys, &top));
    struct event *resizes = must(evsignal_new(events, SIGWINCH, on_resize, &top));
    event_add(keys, NULL);
    event_add(resizes, NULL);
    subscription_start(&top.subscription);
    run_until_told(events);

    subscription_stop(&top.subscription);
    event_free(keys);
    event_free(resizes);
    event_base_free(events);
    endwin();
    delscreen(screen);
    return 0;
}
