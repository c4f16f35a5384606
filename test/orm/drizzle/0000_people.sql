create table people (id int primary key, email text not null unique);
--> statement-breakpoint
alter table people add born timestamptz, add tags text[];
alter table people add profile jsonb, add balance numeric(8, 2);
