#include "client/dashboard/top_screen.h"

#include <curses.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

#include "client/dashboard/health.h"
#include "proto/messages/key_list.h"
#include "proto/messages/lock_message.h"
#include "proto/messages/past.h"
#include "proto/text/moment.h"

enum column {
    STATE,
    NAME,
    HOLDER,
    QUEUE,
    RATE,
    WAIT,
    FINDINGS,
    COLUMNS,
};

static const struct {
    const char *heading;
    int width;
    int from_screen_width; /* a narrower screen goes without it */
    int share_of_rest;
} columns[COLUMNS] = {
    [STATE] = {"STATE", 15, 42, 0},       [NAME] = {"LOCK", 9, 0, 1},
    [HOLDER] = {"HOLDER", 12, 54, 1},     [QUEUE] = {"WAITING", 8, 18, 0},
    [RATE] = {"TURNS/s", 11, 76, 0},      [WAIT] = {"P99 WAIT", 9, 80, 0},
    [FINDINGS] = {"FINDINGS", 13, 66, 1},
};

void top_screen_prepare(void)
{
    curs_set(0);
    if (!wants_colour() || !has_colors() || start_color() != OK)
        return;
    use_default_colors();
    init_pair(SEVERITY_WARNING, COLOR_YELLOW, -1);
    init_pair(SEVERITY_TROUBLE, COLOR_RED, -1);
}

static int style_of(enum severity severity)
{
    if (severity < SEVERITY_WARNING)
        return A_NORMAL;
    return (int)(A_BOLD | (COLORS ? COLOR_PAIR(severity) : 0));
}

/* Fills exactly `width` cells, marking a cut with ~. */
static void put(int row, int column, int width, const char *text)
{
    int end = column + width < COLS ? column + width : COLS;
    if (move(row, column) == ERR)
        return;
    for (size_t left = strlen(text), length; left > 0 && column < end; left -= length) {
        uint32_t character;
        char encoded[MB_LEN_MAX];
        length = utf8_decode((const uint8_t *)text, left, &character);
        int cells = length ? wcwidth((wchar_t)character) : -1;
        int size = cells < 0 ? -1 : wctomb(encoded, (wchar_t)character);
        length += length == 0;
        text += length;
        cells = size < 0 ? 1 : cells;
        bool cut = column + cells + (left > length) > end;
        if (cut || size < 0)
            addch(cut ? '~' : '?');
        else
            addnstr(encoded, size);
        column += cut ? 1 : cells;
        if (cut)
            break;
    }
    for (; column < end; column++)
        addch(' ');
}

__attribute__((format(printf, 3, 4))) static void put_line(int row, int style, const char *format,
                                                           ...)
{
    char text[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    attrset(style);
    put(row, 0, COLS, text);
}

static struct safe_text cell_text(const Fairlock__Lock *lock, enum column column)
{
    struct safe_text cell = {"-"};
    const Fairlock__Sample *recent = lock->audit->recent;
    if (column == STATE)
        return printable(health_of(lock).word);
    if (column == NAME)
        return printable_field(lock->name);
    if (column == FINDINGS)
        return findings_with_coverage(lock->audit);
    if (column == QUEUE || column == RATE)
        return printable(count_text(column == QUEUE ? lock->waiter_count : recent->rate).text);
    if (column == WAIT && lock->audit->intervals)
        return printable(duration_text(summary_of(lock).wait_p99_ns).text);
    if (column == HOLDER && lock->removed)
        return printable("(removed)");
    if (column == HOLDER && lock->holder_count > 1)
        sprintf(cell.text, "%u holders", lock->holder_count);
    else if (column == HOLDER && lock->n_holders)
        sprintf(cell.text, "%u %.1024s", lock->holders[0]->pid,
                printable_field(lock->holders[0]->label).text);
    return cell;
}

/* A path that does not fit loses its first folders, since its end says most. */
static const char *shorten_path(char *path, int width)
{
    for (char *slash; (int)strlen(path) > width && (slash = strchr(path + 2, '/'));) {
        path = slash - 1;
        *path = '<';
    }
    return path;
}

/* A NULL lock draws the headings. */
static void draw_row(int row, const Fairlock__Lock *lock, int style)
{
    int rest = COLS;
    int shares = 0;
    for (enum column each = 0; each < COLUMNS; each++) {
        if (COLS >= columns[each].from_screen_width) {
            rest -= columns[each].width;
            shares += columns[each].share_of_rest;
        }
    }
    put_line(row, style, " ");
    int at = 0;
    for (enum column each = 0; each < COLUMNS; each++) {
        if (COLS < columns[each].from_screen_width)
            continue;
        int width = columns[each].width + rest * columns[each].share_of_rest / shares;
        struct safe_text cell = lock ? cell_text(lock, each) : printable(columns[each].heading);
        bool is_path = lock && each == NAME && lock->key.len;
        put(row, at, width - 1, is_path ? shorten_path(cell.text, width - 1) : cell.text);
        at += width;
    }
}

static void draw_list(const struct top_view *view, int row, int end)
{
    size_t room = end - row > 1 ? (size_t)(end - row - 1) : 1;
    size_t first = view->selected / room * room;
    draw_row(row++, NULL, A_UNDERLINE);
    for (size_t i = first; i < view->listing.count && i < first + room; i++)
        draw_row(row++, view->listing.locks[i],
                 style_of(health_of(view->listing.locks[i]).severity) |
                     (int)(i == view->selected ? A_REVERSE : 0));
}

static void draw_member(int row, const Fairlock__Lock *lock, size_t index)
{
    bool holds = index < lock->n_holders;
    const Fairlock__Member *member =
        holds ? lock->holders[index] : lock->waiters[index - lock->n_holders];
    char rank[64] = "";
    if (*lock->rank_name && !holds)
        snprintf(rank, sizeof rank, "  [%.16s %s]", printable(lock->rank_name).text,
                 count_text(member->rank).text);
    if (lock->permits > 1 && (holds || member->take > 1))
        snprintf(rank, sizeof rank, "  [%s%.48s]", holds ? "permit " : "",
                 name_permits(member).text);
    struct safe_text remaining = name_remaining(member);
    put_line(row, member->stopped ? style_of(SEVERITY_WARNING) : (int)A_NORMAL,
             " %-7s %8s %7u %s%s%s%s%s%s%s%s%s",
             member->outside  ? "holding, outside"
             : holds          ? "holding"
             : member->passed ? "passed"
                              : "waiting",
             duration_text(holds ? member->held_ns : member->waited_ns).text, member->pid,
             member->stopped ? "(stopped) " : "",
             strcmp(member->mode, "shared") == 0 ? "(shared) " : "", has_keys(lock) ? "[" : "",
             has_keys(lock) ? name_keys(member->keys, member->n_keys).text : "",
             has_keys(lock) ? "] " : "", printable_field(member->label).text, rank,
             *remaining.text ? "; kept for " : "", remaining.text);
}

static int draw_queue(const Fairlock__Lock *lock, int row, int end)
{
    size_t known = lock->n_holders + lock->n_waiters;
    size_t all = (size_t)lock->holder_count + lock->waiter_count;
    size_t index = 0;
    for (; index < known && row + (index + 1 < all) < end; index++)
        draw_member(row++, lock, index);
    if (all == 0 && row < end)
        put_line(row++, A_NORMAL, " Nobody holds it or waits.");
    else if (index < all && row < end)
        put_line(row++, A_NORMAL, " and %zu more", all - index);
    return row;
}

static void draw_detail(const Fairlock__Lock *lock, int row, int end)
{
    const Fairlock__Audit *audit = lock->audit;
    put_line(row++, A_BOLD | A_UNDERLINE, "%.600s: %s, %s audited, %s unaudited",
             printable_field(lock->name).text,
             printable(*lock->problem ? lock->problem : lock->algorithm).text,
             count_text(audit->intervals).text, count_text(unaudited_turns(audit)).text);
    if (audit->last_run && row < end)
        put_line(row++, A_NORMAL, " Last run: %s, %s, %.600s",
                 local_text(audit->last_run->requested_at).text, outcome_text(audit->last_run).text,
                 printable_field(audit->last_run->label).text);
    int for_findings = (int)audit->n_recent_findings < (end - row) / 2
                           ? (int)audit->n_recent_findings
                           : (end - row) / 2;
    row = draw_queue(lock, row, end - for_findings);
    for (size_t i = audit->n_recent_findings; i-- > 0 && row < end;) {
        const Fairlock__Finding *finding = audit->recent_findings[i];
        const char *time_of_day = strchr(finding->time, 'T');
        put_line(row++, style_of(SEVERITY_WARNING), " %.8s UTC %s: %s",
                 printable(time_of_day ? time_of_day + 1 : "").text, printable(finding->kind).text,
                 printable(finding->message).text);
    }
}

static void draw_locks(const struct top_view *view)
{
    const Fairlock__Totals *totals = view->listing.totals;
    put_line(0, A_BOLD, "fairlock top: %s lock%s, %s in use, %s in trouble, namespace %s",
             count_text(totals->locks).text, plural(totals->locks), count_text(totals->in_use).text,
             count_text(totals->trouble).text, view->space);
    int end = LINES - 1;
    int list_end = (int)view->listing.count + 2 < end / 2 ? (int)view->listing.count + 2 : end / 2;
    if (view->listing.count == 0) {
        put_line(2, A_NORMAL,
                 *view->wish->filter ? "No lock's name contains that. Escape clears the filter."
                                     : "No locks yet. Try: fairlock run example sleep 30");
    } else if (view->zoomed) {
        draw_detail(view->listing.locks[view->selected], 1, end);
    } else if (end < 10) {
        draw_list(view, 1, end);
    } else {
        draw_list(view, 1, list_end);
        draw_detail(view->listing.locks[view->selected], list_end + 1, end);
    }
}

static void draw_keys(const struct top_view *view)
{
    const struct listing *listing = &view->listing;
    struct safe_text filter = printable(view->wish->filter);
    char shown[96] = "";
    if (listing->matching > listing->count)
        snprintf(shown, sizeof shown, "   first %zu of %s", listing->count,
                 count_text(listing->matching).text);
    if (view->typing)
        put_line(LINES - 1, A_BOLD, "Filter: %.600s_", filter.text);
    else
        put_line(LINES - 1, A_DIM, "q quit   Enter %s   s sort: %s   / filter%s%.600s%s",
                 view->zoomed ? "back" : "details", order_names[view->wish->order],
                 *filter.text ? ": " : "", filter.text, shown);
}

void top_screen_draw(const struct top_view *view)
{
    erase();
    if (view->listing.locks) {
        draw_locks(view);
    } else {
        put_line(0, style_of(SEVERITY_WARNING), "fairlock top: no daemon in namespace %s",
                 view->space);
        put_line(2, A_NORMAL, "Locks still work, but nothing audits them.");
        put_line(3, A_NORMAL, "Start fairlockd, and this will reconnect.");
    }
    if (LINES > 4)
        draw_keys(view);
    refresh();
}
